package shardlru

import "github.com/shardlru/shardlru/lru"

// A Policy decides which entry leaves when room is needed. The zero Policy is
// [LRU]. Its methods are [lru.Policy.WithHistory] and [lru.Policy.String].
type Policy = lru.Policy

// LRU evicts the entry whose last use is oldest. It is exact with one shard,
// and close to that with many.
func LRU() Policy { return lru.LRU() }

// LRUK keeps new entries in a history queue, and promotes an entry to the main
// queue on its k-th use; the Add is use 1. History gives room while it holds
// more than its share of the capacity, which is a quarter unless WithHistory
// sets it. k must be at least 1, and LRUK(1) is LRU.
func LRUK(k int) Policy { return lru.LRUK(k) }

// TwoQueue is LRUK(2).
func TwoQueue() Policy { return lru.TwoQueue() }

// Adaptive keeps the entries that are likeliest to be hit soon, which it learns
// from the traffic. It withstands scans and loops, and has no setting.
//
// Its lookups take no lock, unless they meet a write to the same entry or the key
// type is over 128 bytes. To that end, each store of a value type over 128 bytes
// makes one allocation.
func Adaptive() Policy { return lru.Adaptive() }

// A Reason says why a value left the cache. Its String method gives its name.
type Reason = lru.Reason

// The reasons.
const (
	Evicted  = lru.Evicted  // the policy gave its room to another entry, or to Resize
	Expired  = lru.Expired  // its deadline passed, whichever call then found it
	Removed  = lru.Removed  // a call removed it
	Replaced = lru.Replaced // a write to its key took its place
	Rejected = lru.Rejected // it was never stored: too heavy, a NaN key, or a load that came late
)
