package main

import (
	"slices"
	"strings"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

func (c *comparison) featureCosts() error {
	c.heading("Features")
	ratios := c.featureRatios()
	entrants := func(keep func(ratio) bool) []contender.Spec {
		var specs []contender.Spec
		for _, r := range ratios {
			for _, spec := range append(over(r.of), r.over...) {
				if keep(r) && !slices.Contains(specs, spec) {
					specs = append(specs, spec)
				}
			}
		}
		return specs
	}
	if slices.Contains(entrants(func(ratio) bool { return true }), c.spec(contender.Phuslu, contender.TTL)) {
		contender.StartPhusluClock()
	}
	results, err := c.race(func(at benchCase) []contender.Spec {
		return entrants(func(r ratio) bool { return r.covers(at) })
	})
	if err != nil || c.noteIfEmpty(len(results) == 0) {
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
	timed := func(names ...contender.Name) []contender.Spec { return c.specs(names, contender.TTL) }
	lru, adaptive := c.spec(contender.LRU, contender.TTL), c.spec(contender.Adaptive, contender.TTL)
	timedPeers := timed(slices.DeleteFunc(slices.Clone(contender.Expiring), contender.Name.Ours)...)
	ratios := []ratio{
		{"Adaptive / otter, with a TTL", adaptive, timed(contender.Otter), nil},
		{"Adaptive / theine, with a TTL", adaptive, timed(contender.Theine), nil},
		{"Adaptive / the best peer, with a TTL", adaptive, timedPeers, nil},
		{"LRU / phuslu/lru, with a TTL", lru, timed(contender.Phuslu), nil},
		{"LRU / the best peer, with a TTL", lru, timedPeers, nil},
	}
	for _, name := range ours {
		policy, off := strings.TrimPrefix(name.Label(), "shardlru "), over(c.spec(name, contender.Plain))
		ratios = append(ratios,
			ratio{policy + ": RecordStats on / off", c.spec(name, contender.RecordStats), off, nil},
			ratio{policy + ": Forecast on / off", c.spec(name, contender.Forecast), off, nil},
			ratio{policy + ": GetOrLoad / Get", c.spec(name, contender.GetOrLoad), off, onlyHits},
		)
	}
	return slices.DeleteFunc(ratios, func(r ratio) bool {
		return !slices.Contains(c.features, strings.ToLower(string(r.of.Feature))) || !slices.Contains(c.contenders, r.of.Name) || r.over == nil
	})
}
