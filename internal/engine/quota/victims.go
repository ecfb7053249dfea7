package quota

import (
	"math"

	"github.com/shardlru/shardlru/internal/policy"
)

// Each shard that has an entry publishes a candidate, which describes its next
// victim. A candidate may be out of date, so it only tells whom to ask: the shard
// that is asked looks again under its lock, and publishes what it finds.

// None is the worth of no victim.
const None = math.MaxInt32

// Worth returns what a candidate is worth now, or None for 0.
func (q *Quota) Worth(c policy.Candidate) int32 {
	if c == 0 {
		return None
	}
	return q.family.Worth(c)
}

// Publish shows a shard's candidate to the others. The shard must be locked.
func (q *Quota) Publish(shard int, c policy.Candidate) {
	if q.candidates[shard].Load() != c {
		q.candidates[shard].Store(c)
	}
}

// An Offer is a shard, and the worth of the candidate that it has published.
type Offer struct {
	Shard int
	Worth int32 // None: no shard has a victim
}

// Least returns the offer that is worth least among n shards other than except,
// from the shard numbered from on, and the shard at which to go on next time.
func (q *Quota) Least(from, except, n int) (least Offer, next int) {
	least.Worth = None
	for range q.candidates {
		if from >= len(q.candidates) {
			from = 0
		}
		if c := q.candidates[from].Load(); c != 0 && from != except {
			if w := q.family.Worth(c); w < least.Worth {
				least = Offer{from, w}
			}
			n--
		}
		from++
		if n == 0 {
			break
		}
	}
	return least, from
}
