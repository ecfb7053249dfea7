package redistier

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"
	"time"
)

var errNotString = errors.New("the key holds another Redis type than a string")

// A vacancy is what one read found in place of a value. All who shared the read
// have the same vacancy.
type vacancy struct {
	found record
	err   error // why what was found is of no use; nil for nothing, or a lease

	token string      // of the lease that was found, or else a new one to claim with
	used  atomic.Bool // the new token has served for its one claim
}

// Error lets a vacancy pass through a load without being stored.
func (*vacancy) Error() string { return "redistier: no value" }

// read returns the value of key, a vacancy, or an error. Concurrent calls share
// one request, until the key is invalidated.
func (c *Cache[V]) read(ctx context.Context, key string) (value V, gap *vacancy, err error) {
	e, err := c.local.GetOrLoad(ctx, key, c.fetch)
	if errors.As(err, &gap) {
		return value, gap, nil
	}
	return e.value, nil, err
}

func (c *Cache[V]) fetch(ctx context.Context, key string) (e entry[V], err error) {
	sent := time.Since(c.epoch) // not the reply's time: the copy would outlive the key
	found, err := c.redis.get(ctx, key)
	if err != nil {
		return e, err
	}
	switch found.kind {
	case kindLease:
		return e, &vacancy{found: found, token: found.data}
	case kindValue:
		if e.value, err = c.cfg.Codec.Decode([]byte(found.data)); err == nil {
			e.deadline = sent + min(found.ttl, c.cfg.Local.TTL)
			return e, nil
		}
		err = keyError("decode", key, err)
	case kindOther:
		err = keyError("decode", key, errNotString)
	}
	return e, &vacancy{found: found, err: err, token: rand.Text()}
}
