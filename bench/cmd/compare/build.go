package main

import (
	"cmp"
	"fmt"

	"github.com/shardlru/shardlru/bench/internal/buildcost"
	"github.com/shardlru/shardlru/bench/internal/report"
)

func (c *comparison) build() error {
	c.heading("Build time and binary size")
	rounds := cmp.Or(c.longRounds, 3)
	taken, err := interleave(buildcost.Programs, rounds, func(p buildcost.Program) ([]float64, error) {
		c.logf("%s", p)
		cost, err := p.Measure()
		return []float64{cost.User.Seconds(), cost.Maker.Seconds(), float64(cost.BinaryBytes) / 1e6}, err
	})
	if err != nil {
		return err
	}
	table := report.NewTable(1, "library", "a package that uses them, CPU s", "the package that makes them, CPU s", "binary, MB")
	for _, p := range buildcost.Programs {
		s := taken[p]
		table.Add(p.Label(), report.Number(s.median(0)), report.Number(s.median(1)), report.Number(s.median(2)))
	}
	c.doc.Table(fmt.Sprintf("A program with three caches, and `go build` of one package after an edit, %s.", plural(rounds, "round")), table)
	return nil
}
