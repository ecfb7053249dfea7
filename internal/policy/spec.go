package policy

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/shardlru/shardlru/internal/policy/adaptive"
)

type kind uint8

const (
	kindLRU kind = iota
	kindLRUK
	kindAdaptive
)

// A Spec names a policy and its settings. The zero Spec is LRU.
type Spec struct {
	kind       kind
	hasHistory bool
	k          int
	history    float64
}

const defaultHistory = 0.25

// LRUK returns the spec of LRU-K.
func LRUK(k int) Spec { return Spec{kind: kindLRUK, k: k} }

// Adaptive returns the spec of the adaptive policy.
func Adaptive() Spec { return Spec{kind: kindAdaptive} }

// WithHistory returns s with the share of LRU-K's history queue set.
func (s Spec) WithHistory(share float64) Spec {
	s.hasHistory, s.history = true, share
	return s
}

// Check returns an error if a setting is out of range.
func (s Spec) Check() error {
	switch {
	case s.kind == kindLRUK && s.k < 1:
		return fmt.Errorf("k must be at least 1, got %d", s.k)
	case s.hasHistory && s.kind != kindLRUK:
		return fmt.Errorf("WithHistory applies to LRUK and TwoQueue, not to %v", Spec{kind: s.kind})
	case s.hasHistory && (!(s.history > 0) || s.history >= 1):
		return fmt.Errorf("the WithHistory share must be above 0 and below 1, got %v", s.history)
	}
	return nil
}

func (s Spec) String() string {
	name := "LRU"
	switch {
	case s.kind == kindAdaptive:
		name = "Adaptive"
	case s.kind == kindLRUK && s.k == 2:
		name = "2Q"
	case s.kind == kindLRUK:
		name = "LRU-" + strconv.Itoa(s.k)
	}
	if s.hasHistory {
		name += fmt.Sprintf("(history %v)", s.history)
	}
	return name
}

// NewFamily returns the family for one cache. s must have passed Check.
func (s Spec) NewFamily() Family {
	switch {
	case s.kind == kindAdaptive:
		return adaptiveFamily{adaptive.NewFamily()}
	case s.kind == kindLRUK && s.k > 1:
		return &lruKFamily{k: s.k, share: cmp.Or(s.history, defaultHistory)}
	}
	return new(lruFamily)
}
