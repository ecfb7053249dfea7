package cachetest

import (
	"runtime"
	"sync"
	"testing"

	"github.com/shardlru/shardlru"
)

// An Event is one call of OnEvict.
type Event[K, V any] struct {
	Key    K
	Value  V
	Reason shardlru.Reason
}

// Events are those of a [Cache].
type Events = []Event[int, int]

// Left returns the event of a value that left a cache.
func Left[K, V any](key K, value V, reason shardlru.Reason) Event[K, V] {
	return Event[K, V]{key, value, reason}
}

// A Journal records a cache's events.
type Journal[K, V any] struct {
	mu   sync.Mutex
	seen []Event[K, V]
}

// Take returns the events since it was last called.
func (j *Journal[K, V]) Take() []Event[K, V] {
	j.mu.Lock()
	defer j.mu.Unlock()
	seen := j.seen
	j.seen = nil
	return seen
}

// Journaled builds a cache that notes each event before cfg.OnEvict sees it.
func Journaled[K comparable, V any](t *testing.T, cfg shardlru.Config[K, V]) (*shardlru.Cache[K, V], *Journal[K, V]) {
	j, next := new(Journal[K, V]), cfg.OnEvict
	cfg.OnEvict = func(key K, value V, reason shardlru.Reason) {
		j.mu.Lock()
		j.seen = append(j.seen, Left(key, value, reason))
		j.mu.Unlock()
		if next != nil {
			next(key, value, reason)
		}
	}
	c := Build(t, cfg)
	t.Cleanup(func() { runtime.KeepAlive(c) }) // a collected cache raises no more events
	return c, j
}
