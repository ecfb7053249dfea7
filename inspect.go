package shardlru

import (
	"context"
)

// A HotKey is a key that [Cache.HotKeys] has found, with estimates of its lookups meanwhile.
type HotKey[K comparable] struct {
	Key          K
	Hits, Misses uint64
}

func (c *sharded[K, V]) HotKeys(ctx context.Context, n int) []HotKey[K] {
	if !c.cfg.RecordStats {
		return nil
	}
	hot := []HotKey[K]{}
	if n <= 0 || ctx.Err() != nil {
		return hot
	}
	c.observers.Add(1)
	defer c.observers.Add(-1)
	for _, count := range c.hotKeys.Sample(ctx, n) {
		hot = append(hot, HotKey[K](count))
	}
	return hot
}
