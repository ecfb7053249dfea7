package main

import (
	"slices"
	"strings"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) featureCosts() error {
	c.heading("Features")
	ratios := c.featureRatios()
	entrants := func(keep func(ratio) bool) []contender.Spec {
		var specs []contender.Spec
		for _, r := range ratios {
			for _, spec := range []contender.Spec{r.over, r.of} {
				if keep(r) && !slices.Contains(specs, spec) {
					specs = append(specs, spec)
				}
			}
		}
		return specs
	}
	results, err := c.race(func(at benchCase) []contender.Spec {
		return entrants(func(r ratio) bool { return r.covers(at) })
	})
	if err != nil || c.noteIfEmpty(results) {
		return err
	}
	c.doc.Printf("The cases of the speed section, %s of %v. A TTL runs from the last write, and none ends during a sample.", plural(c.rounds, "round"), c.sample)
	c.writeRates(results, entrants(func(r ratio) bool {
		return slices.ContainsFunc(results, func(in result) bool { return r.covers(in.benchCase) })
	}))
	c.writeRatios(results, ratios)
	return nil
}

// featureRatios returns the ratios that the flags leave both sides of.
func (c *comparison) featureRatios() []ratio {
	ratios := []ratio{{
		"Adaptive / otter, with a TTL", c.spec(contender.Adaptive, contender.TTL), c.spec(contender.Otter, contender.TTL),
		func(at benchCase) bool { return at.key == "uint64" },
	}}
	for _, name := range ours {
		policy, off := strings.TrimPrefix(name.Label(), "shardlru "), c.spec(name, contender.Plain)
		ratios = append(ratios,
			ratio{policy + ": RecordStats on / off", c.spec(name, contender.RecordStats), off, nil},
			ratio{policy + ": Forecast on / off", c.spec(name, contender.Forecast), off, nil},
			ratio{policy + ": GetOrLoad / Get", c.spec(name, contender.GetOrLoad), off, func(at benchCase) bool { return at.workload == workload.Hits.Label() }},
		)
	}
	return slices.DeleteFunc(ratios, func(r ratio) bool {
		return !slices.Contains(c.features, strings.ToLower(string(r.of.Feature))) ||
			!slices.Contains(c.contenders, r.of.Name) || !slices.Contains(c.contenders, r.over.Name)
	})
}
