// Package mintree keeps the least of a fixed number of values, such as the
// earliest of many deadlines.
package mintree

import (
	"math"
	"slices"
)

// fanout makes the children of a node about one cache line.
const fanout = 8

// A Tree holds values at leaves numbered from 0. Each node above them holds the
// least of its children. The children of node k start at fanout*k+1, and the
// leaves come last. A nil Tree has no leaves.
type Tree []int64

// New returns a tree of at least n leaves, which all hold math.MaxInt64.
func New(n int) Tree {
	inner := (n - 1 + fanout - 2) / (fanout - 1)
	return slices.Repeat(Tree{math.MaxInt64}, fanout*inner+1)
}

func (t Tree) firstLeaf() int { return len(t) / fanout }

func (t Tree) children(k int) []int64 { return t[fanout*k+1:][:fanout] }

// Min returns the least value, or math.MaxInt64 if there are no leaves.
func (t Tree) Min() int64 {
	if t == nil {
		return math.MaxInt64
	}
	return t[0]
}

// MinLeaf returns a leaf that holds Min, which must be under math.MaxInt64.
func (t Tree) MinLeaf() int {
	k := 0
	for k < t.firstLeaf() {
		k = fanout*k + 1 + slices.Index(t.children(k), t[0])
	}
	return k - t.firstLeaf()
}

// Lower gives a leaf the value v, unless it holds a lesser one.
func (t Tree) Lower(leaf int, v int64) {
	for k := t.firstLeaf() + leaf; v < t[k]; k = (k - 1) / fanout {
		t[k] = v
	}
}

// Set gives a leaf the value v.
func (t Tree) Set(leaf int, v int64) {
	for k := t.firstLeaf() + leaf; v != t[k]; v = slices.Min(t.children(k)) {
		t[k] = v
		if k == 0 {
			return
		}
		k = (k - 1) / fanout
	}
}
