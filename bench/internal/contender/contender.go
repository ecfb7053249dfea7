// Package contender puts shardlru and its peers behind one set of functions,
// each configured as its documentation advises.
package contender

import (
	"fmt"
	"io"
	"slices"
	"time"
)

// A Name identifies a cache in flags and in benchmark names.
type Name string

// The policies of shardlru, then its peers.
const (
	LRU       Name = "lru"
	LRUK      Name = "lru-k"
	TwoQueue  Name = "2q"
	Adaptive  Name = "adaptive"
	GolangLRU Name = "golang-lru"
	Phuslu    Name = "phuslu"
	FreeLRU   Name = "freelru"
	Otter     Name = "otter"
	Theine    Name = "theine"
	Ristretto Name = "ristretto"
	S3FIFO    Name = "s3-fifo"
	ARC       Name = "arc"
	Xsync     Name = "xsync" // a map that never evicts: the ceiling for reads
)

var (
	// Timed lists the caches whose speed and size are compared.
	Timed = []Name{LRU, Adaptive, GolangLRU, Phuslu, FreeLRU, Otter, Theine, Ristretto, Xsync}
	// Expiring lists the caches whose speed with a TTL is compared.
	Expiring = []Name{LRU, Adaptive, Phuslu, Otter, Theine}
	// Bounded lists the timed caches that evict, and our other policies.
	Bounded = []Name{LRU, LRUK, TwoQueue, Adaptive, GolangLRU, Phuslu, FreeLRU, Otter, Theine, Ristretto}
	// Replayed lists the caches whose hit ratios are compared. S3-FIFO and ARC
	// are here for their policies, so they are not timed.
	Replayed = append(slices.Clone(Bounded), S3FIFO, ARC)
)

// Ours reports whether n is a policy of shardlru.
func (n Name) Ours() bool {
	_, ok := policies[n]
	return ok
}

// Weighs reports whether the cache can be bounded by weight.
func (n Name) Weighs() bool { return n.Ours() || n == Otter || n == Theine || n == Ristretto }

// Label returns the name that tables and charts show.
func (n Name) Label() string {
	if p, ok := policies[n]; ok {
		return "shardlru " + p.label
	}
	switch n {
	case Phuslu:
		return "phuslu/lru"
	case S3FIFO:
		return "S3-FIFO"
	case ARC:
		return "ARC"
	case Xsync:
		return "xsync (unbounded)"
	}
	return string(n)
}

// A Feature is something switched on in a cache. The peers have only TTL here,
// and only those in [Expiring].
type Feature string

// The features whose cost is measured.
const (
	Plain       Feature = ""
	TTL         Feature = "TTL" // too long to run out
	RecordStats Feature = "RecordStats"
	Forecast    Feature = "Forecast"
	OnEvict     Feature = "OnEvict"
	GetOrLoad   Feature = "GetOrLoad" // reads go through it
)

const longTTL = time.Hour

// A Spec says which cache to build.
type Spec struct {
	Name     Name
	Feature  Feature
	Capacity int64
	Shards   int // for shardlru; 0: its default

	// MeanWeight, if not 0, makes each value its entry's weight. It is the
	// expected mean, from which ristretto sizes its counters.
	MeanWeight int64

	// Synchronous makes a peer apply each Add before it returns. A replay needs
	// that: it outruns background work as no real traffic would.
	Synchronous bool
}

// Label returns the name that tables and charts show.
func (s Spec) Label() string {
	if s.Feature == Plain {
		return s.Name.Label()
	}
	return s.Name.Label() + " + " + string(s.Feature)
}

// Key lists the key types that are compared.
type Key interface{ uint64 | string }

// A Cache is a contender's operations. Each costs one indirect call, whichever
// cache is behind it.
type Cache[K Key] struct {
	Get    func(K) (uint64, bool)
	Add    func(K, uint64)
	Len    func() int
	Settle func() // waits for buffered writes
	Close  func()

	// These are nil except in shardlru and otter.
	Save    func(io.Writer) error
	Restore func(io.Reader) error
}

// A Maker builds an empty cache, which the caller must close.
type Maker[K Key] func(Spec) (Cache[K], error)

// These are variables, and not one generic function, or each package that called that
// would compile all the caches again.
var (
	NewUint64 Maker[uint64] = newCache[uint64]
	NewString Maker[string] = newCache[string]
)

func newCache[K Key](s Spec) (Cache[K], error) {
	build := map[Name]func(Spec) (Cache[K], error){
		GolangLRU: newGolangLRU[K],
		Phuslu:    newPhuslu[K],
		FreeLRU:   newFreeLRU[K],
		Otter:     newOtter[K],
		Theine:    newTheine[K],
		Ristretto: newRistretto[K],
		S3FIFO:    newS3FIFO[K],
		ARC:       newARC[K],
		Xsync:     newXsync[K],
	}[s.Name]
	if s.Name.Ours() {
		build = newOurs[K]
	}
	if build == nil {
		return Cache[K]{}, fmt.Errorf("no cache is named %q", s.Name)
	}
	c, err := build(s)
	if err != nil {
		return Cache[K]{}, fmt.Errorf("%s: %w", s.Label(), err)
	}
	if add, settle := c.Add, c.Settle; settle == nil {
		c.Settle = func() {}
	} else if s.Synchronous && s.Name != Otter { // otter has its executor for that
		c.Add = func(k K, v uint64) { add(k, v); settle() }
	}
	if c.Close == nil {
		c.Close = func() {}
	}
	return c, nil
}
