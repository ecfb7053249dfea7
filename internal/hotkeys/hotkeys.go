// Package hotkeys finds the keys that are looked up most, in a fixed amount of memory.
//
// A sketch is a hash table whose buckets hold a few keys each. A key that finds its bucket
// full takes the place of the least frequent one, with a chance of one in that key's count
// (Ben-Basat and others, "Randomized Admission Policy for Efficient Top-k and Frequency
// Estimation"). So a hot key soon gets in and stays, and a flood of cold ones is seldom copied.
package hotkeys

import (
	"context"
	"math/rand/v2"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
)

const (
	bucketBits = 10
	bucketKeys = 8

	// A bucket halves the share of the lookups that it samples after each round of so many
	// samples. So a rare key is counted exactly, a hot one to within a few percent, and
	// cores do not queue for the lock of a hot key's bucket.
	roundSamples = 2048
)

// A Count is a key, and the estimate of its lookups since it got into the sketch.
type Count[K comparable] struct {
	Key          K
	Hits, Misses uint64
}

type bucket[K comparable] struct {
	halvings atomic.Uint32 // it samples one lookup in 2^halvings

	mu      sync.Mutex
	samples uint32
	hashes  [bucketKeys]uint32
	ranks   [bucketKeys]uint64 // a key's lookups, and those of all that had its place; 0 if it is free
	counts  [bucketKeys]Count[K]
}

type sketch[K comparable] [1 << bucketBits]bucket[K]

func (b *bucket[K]) record(key K, hash uint32, hit bool) {
	lookups := uint64(1) << b.halvings.Load() // those that a sample stands for
	if rand.Uint64()&(lookups-1) != 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.samples++
	if b.samples%roundSamples == 0 {
		b.halvings.Add(1)
	}
	i, found := b.find(key, hash)
	if !found {
		if rand.Uint64N(b.ranks[i]+lookups) >= lookups {
			return
		}
		b.hashes[i], b.counts[i] = hash, Count[K]{Key: own(key)}
	}
	b.ranks[i] += lookups
	if hit {
		b.counts[i].Hits += lookups
	} else {
		b.counts[i].Misses += lookups
	}
}

// find returns the place of key, or else the place of the lowest rank.
func (b *bucket[K]) find(key K, hash uint32) (place int, found bool) {
	for i, rank := range &b.ranks {
		if b.hashes[i] == hash && rank != 0 && b.counts[i].Key == key {
			return i, true
		}
		if rank < b.ranks[place] {
			place = i
		}
	}
	return place, false
}

// own copies a string, as the key of GetBytes is its caller's slice, and may be on a stack.
func own[K comparable](key K) K {
	if s, ok := any(&key).(*string); ok {
		*s = strings.Clone(*s)
	}
	return key
}

// top returns up to n keys, the most frequent first.
func (s *sketch[K]) top(n int) []Count[K] {
	var all []Count[K]
	for i := range s {
		b := &s[i]
		b.mu.Lock()
		for place, rank := range &b.ranks {
			if rank != 0 {
				all = append(all, b.counts[place])
			}
		}
		b.mu.Unlock()
	}
	// slices.SortFunc would be compiled again for each type of key.
	sort.Slice(all, func(i, j int) bool { return all[i].Hits+all[i].Misses > all[j].Hits+all[j].Misses })
	return all[:min(n, len(all))]
}

// A Sampler shows a cache's lookups to the calls of [Sampler.Sample] that are running. The
// zero Sampler is ready.
type Sampler[K comparable] struct {
	sketches atomic.Pointer[[]*sketch[K]] // one for each of those calls; nil if there is none
}

// Active reports whether Record has anything to do.
func (s *Sampler[K]) Active() bool { return s.sketches.Load() != nil }

// Record counts a lookup.
func (s *Sampler[K]) Record(key K, hash uint32, hit bool) {
	if sketches := s.sketches.Load(); sketches != nil {
		for _, sketch := range *sketches {
			sketch[hash>>(32-bucketBits)].record(key, hash, hit)
		}
	}
}

// Sample waits until ctx ends, and returns up to n of the keys that were recorded meanwhile,
// the most frequent first. n must not be negative.
func (s *Sampler[K]) Sample(ctx context.Context, n int) []Count[K] {
	mine := new(sketch[K])
	s.change(mine, true)
	<-ctx.Done()
	s.change(mine, false)
	return mine.top(n)
}

// change replaces the list of sketches by a copy that has mine, or by one that lacks it.
func (s *Sampler[K]) change(mine *sketch[K], listed bool) {
	for {
		var list []*sketch[K]
		old, next := s.sketches.Load(), &list
		if old != nil {
			for _, other := range *old {
				if other != mine {
					list = append(list, other)
				}
			}
		}
		if listed {
			list = append(list, mine)
		}
		if len(list) == 0 {
			next = nil
		}
		if s.sketches.CompareAndSwap(old, next) {
			return
		}
	}
}
