package lru

import "github.com/shardlru/shardlru/internal/policy"

// A Policy decides which entry leaves when room is needed. The zero Policy is
// [LRU]. A setting that is out of range is reported by New.
type Policy policy.Spec

// LRU evicts the entry whose last use is oldest.
func LRU() Policy { return Policy{} }

// LRUK keeps new entries in a history queue, and promotes an entry to the main
// queue on its k-th use; the Add is use 1. Both queues are in LRU order. History
// gives room while it holds more than its share of the capacity, so a scan
// cannot flush main. k must be at least 1, and LRUK(1) is LRU.
func LRUK(k int) Policy { return Policy(policy.LRUK(k)) } //nolint:revive // the policy's usual name

// TwoQueue is LRUK(2).
func TwoQueue() Policy { return LRUK(2) }

// Adaptive keeps the entries that are likeliest to be hit soon, which it learns
// from the traffic. It withstands scans and loops, and has no setting.
func Adaptive() Policy { return Policy(policy.Adaptive()) }

// WithHistory sets the history queue's share of the capacity under [LRUK] and
// [TwoQueue]. It must be above 0 and below 1. The default is 0.25.
func (p Policy) WithHistory(share float64) Policy {
	return Policy(policy.Spec(p).WithHistory(share))
}

// String names the policy, as in "LRU", "LRU-3", "2Q" or "Adaptive".
func (p Policy) String() string { return policy.Spec(p).String() }
