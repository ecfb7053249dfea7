package redistier

import (
	"context"
	"time"
)

// spareTTL is how long a value is kept that was loaded while Redis failed.
const spareTTL = time.Second

// loadAlone loads without Redis the misses that it has just failed on.
func (c *Cache[V]) loadAlone(ctx context.Context, misses []*miss[V], from source[V]) error {
	var keys []string
	faults := map[string]error{}
	for _, m := range misses {
		if m.fault == nil {
			continue
		}
		keys, faults[m.key] = append(keys, m.key), m.fault
		if kept, ok := c.spare.Peek(m.key); ok && kept.absent() {
			c.counts.remembered.Add(1)
		}
	}
	switch {
	case len(keys) == 0:
		return nil
	case c.open.Err() != nil:
		return keyError("load", keys[0], errClosed)
	case ctx.Err() != nil:
		return ctx.Err()
	}
	results, err := c.spare.GetOrLoadMany(ctx, keys, func(ctx context.Context, keys []string) (map[string]outcome[V], error) {
		ctx, cancel := c.untilClose(ctx)
		defer cancel()
		c.cfg.OnError(faults[keys[0]])
		return c.callLoader(ctx, from, keys)
	})
	for _, m := range misses {
		if result, ok := results[m.key]; ok {
			m.result = &result
		}
	}
	return err
}

// spareLife returns how long the outcome of a load without Redis is kept.
func (c *Cache[V]) spareLife(_ string, result outcome[V]) time.Duration {
	life := c.cfg.TTL
	if result.absent() {
		life = c.cfg.Local.NotFoundTTL
	}
	return min(life, c.cfg.Local.TTL, spareTTL)
}
