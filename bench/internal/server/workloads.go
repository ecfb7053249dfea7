// Package server runs caches as servers do: loading, expiring, weighing and
// counting, with keys and values of several types.
package server

import (
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// Contenders lists the caches that can run these workloads.
var Contenders = []contender.Name{contender.LRU, contender.Adaptive, contender.Otter, contender.Theine}

// A Workload is a cache's configuration and the traffic that it gets.
type Workload struct {
	Name string // in flags and tables

	description string
	call        call
	keys        popularity
	expiry      expiry
	stats       bool // hits and misses are counted
	small       bool // the cache is sized by smallCapacity
	weighted    bool // the cache is bounded by meanBlob for each entry
	deep        bool // the loader takes as much stack as a database driver
	types       types
}

// A call is what a workload does with each key.
type call int

const (
	getOrAdd       call = iota // Get, and Add on a miss
	getAddOrRemove             // the same, but one call in removeEvery is a Remove
	load                       // GetOrLoad
	loadMany                   // GetOrLoadMany
	compute                    // Compute
)

// An expiry is how a workload's entries age.
type expiry int

const (
	never      expiry = iota
	longTTL           // too long to run out
	shortTTL          // so that entries expire all the time
	randomTTL         // each value's own, about as short
	idleTTL           // after the last use, and too long to run out
	production        // all that the manual recommends for loading
)

// removeEvery divides a batch of operations.
const removeEvery = 20

// batchKeys is the number of keys in a call of GetOrLoadMany.
const batchKeys = 16

// A popularity says how many distinct keys the Zipf distribution covers.
type popularity int

const (
	hot      popularity = iota // half the capacity
	wide                       // 16 times the capacity
	fourfold                   // four times the capacity
	single                     // one key
)

const readmeCache = "the README's cache: `GetOrLoad` of `[]byte`, with `memory.Weigh`, the production settings, and a loader that takes 5 kB of stack"

// All lists the workloads.
var All = []Workload{
	{Name: "load-hot", description: "`GetOrLoad`, with `TTL` and `RecordStats`; hot keys", call: load, expiry: longTTL, stats: true, types: pointers},
	{Name: "load-wide", description: "`GetOrLoad`, with `TTL` and `RecordStats`; wide keys", call: load, expiry: longTTL, stats: true, keys: wide, types: pointers},
	{Name: "load-many", description: "`GetOrLoadMany` of 16, with `TTL` and `RecordStats`; wide keys", call: loadMany, expiry: longTTL, stats: true, keys: wide, types: pointers},
	{Name: "readme-hot", description: readmeCache + "; hot keys", call: load, expiry: production, stats: true, weighted: true, deep: true, types: pages},
	{Name: "readme-wide", description: readmeCache + "; wide keys", call: load, expiry: production, stats: true, keys: wide, weighted: true, deep: true, types: pages},
	{Name: "weighted", description: "`[]byte` of 64 B to 8 KiB; wide keys", keys: wide, weighted: true, types: blobs},
	{Name: "idle-ttl", description: "`IdleTTL`; hot keys", expiry: idleTTL, types: pointers},
	{Name: "compute", description: "`Compute` adds 1 to an `int`; hot keys", call: compute, types: counters},
	{Name: "struct-keys", description: "hot keys of `struct{string; int64}`", types: structKeys},
	{Name: "digest-keys", description: "hot keys of `[32]byte`", types: digestKeys},
	{Name: "values-100", description: "struct values of about 100 bytes, with strings; hot `int32` keys", types: mediumValues},
	{Name: "values-300", description: "struct values of about 300 bytes, with strings; hot `int32` keys", types: largeValues},
	{Name: "one-key", description: "every request is for the same key", keys: single, types: pointers},
	{Name: "small-cache", description: "Zipf 0.99 over four times the capacity", keys: fourfold, small: true, types: pointers},
}

// Timed lists the workloads in which time matters most. All have `RecordStats`.
var Timed = []Workload{
	{Name: "short-ttl", description: "a `TTL` of 50 ms; hot keys", expiry: shortTTL, stats: true, types: pointers},
	{Name: "random-ttl", description: "`TTLFunc`, from 10 to 210 ms at random; wide keys", keys: wide, expiry: randomTTL, stats: true, types: pointers},
	{Name: "idle-one-key", description: "`IdleTTL`; every request is for the same key", keys: single, expiry: idleTTL, stats: true, types: pointers},
	{Name: "removals", description: "a `TTL` of an hour; one call in 20 is a `Remove`; hot keys", call: getAddOrRemove, expiry: longTTL, stats: true, types: pointers},
	{Name: "production-hot", description: "`GetOrLoad` with the production settings; hot keys", call: load, expiry: production, stats: true, types: pointers},
	{Name: "production-wide", description: "`GetOrLoad` with the production settings; wide keys", call: load, keys: wide, expiry: production, stats: true, types: pointers},
}

// OnlyHits reports whether w's warm cache does nothing but answer lookups.
func (w Workload) OnlyHits() bool {
	return (w.keys == hot || w.keys == single) && (w.call == getOrAdd || w.call == load) && w.expiry != shortTTL
}

// Supports reports whether a cache has the features that w uses.
func (w Workload) Supports(name contender.Name) bool {
	if name == contender.Theine {
		return w.expiry != idleTTL && w.expiry != production && w.call != loadMany && w.call != compute
	}
	return name.Ours() || name == contender.Otter
}

// Describe says what w does when the other workloads have a capacity.
func (w Workload) Describe(capacity int) string {
	switch {
	case w.weighted:
		return report.Number(float64(w.bound(capacity))/(1<<20)) + " MiB by weight; " + w.description
	case w.small:
		return "capacity " + report.Count(w.bound(capacity)) + "; " + w.description
	}
	return w.description
}

// smallCapacity is that of the small cache, when the others have the default.
const smallCapacity = 300

// entries returns about how many entries w's cache holds.
func (w Workload) entries(capacity int) int {
	if w.small {
		return max(int(int64(capacity)*smallCapacity/workload.Capacity), 1)
	}
	return capacity
}

// bound returns the capacity that w's cache is given, in entries or by weight.
func (w Workload) bound(capacity int) int64 {
	if w.weighted {
		return int64(capacity) * meanBlob
	}
	return int64(w.entries(capacity))
}

// distinct returns the number of keys that w draws from.
func (w Workload) distinct(capacity int) int {
	entries := w.entries(capacity)
	return [...]int{hot: max(entries/2, 1), wide: 16 * entries, fourfold: 4 * entries, single: 1}[w.keys]
}
