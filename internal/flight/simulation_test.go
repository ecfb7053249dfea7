package flight_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

var (
	simSeeds = flag.Int("simulation.seeds", 36, "how many seeds TestLoadingSimulation runs; -short runs a quarter")
	simFirst = flag.Int("simulation.first", 0, "the first of those seeds")
)

const (
	simCaches, simKeys, simCallers = 3, 4, 6

	// The back end is ill for so long. Rivals start 1, 3 and 7 minutes into a load,
	// so one starts at most 4 minutes after that. A minute more is for callers to come.
	simOutage   = 4 * time.Minute
	simRecovery = 4*time.Minute + time.Minute
)

// A simulation is several caches in fake time, whose loaders use each other and a
// back end that is ill and then recovers. The seed fixes every choice, though not
// the order of goroutines that wake at the same instant.
type simulation struct {
	t       *testing.T
	seed    uint64
	start   time.Time
	over    chan struct{} // closed at the end, which frees the loaders that hang for ever
	caches  [simCaches]*shardlru.Cache[int, *simValue]
	configs [simCaches]shardlru.Config[int, *simValue]
	rows    [simCaches][simKeys]simRow
	gate    *simGate // nil in half of the seeds

	running           [simCaches]atomic.Int64 // loaders
	loads, remembered [simCaches]atomic.Uint64

	mu     sync.Mutex
	values []*simValue
}

// A simRow is one key's row in the back end.
type simRow struct {
	writing     sync.Mutex
	version     atomic.Int64
	invalidated atomic.Int64 // the latest version of which the cache has been told
}

// simRequest is the key of a value that ends with its request.
type simRequest struct{}

type simValue struct {
	row             *simRow
	version         int64
	holders, events atomic.Int64
}

func TestLoadingSimulation(t *testing.T) {
	seeds := cachetest.Sized(*simSeeds, (*simSeeds+3)/4)
	for seed := *simFirst; seed < *simFirst+seeds && !t.Failed(); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &simulation{t: t, seed: uint64(seed), start: time.Now(), over: make(chan struct{})}
				s.run()
			})
		})
	}
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// random returns the choices of one actor at this instant.
func (s *simulation) random(actor int) *rand.Rand {
	return rand.New(rand.NewPCG(s.seed<<16|uint64(actor), uint64(time.Since(s.start))))
}

func (s *simulation) run() {
	r := s.random(0)
	for i := range s.caches {
		s.configs[i] = shardlru.Config[int, *simValue]{
			Capacity:     pick[int64](r, 2, simKeys),
			Shards:       pick(r, 1, 4),
			Policy:       pick(r, shardlru.LRU(), shardlru.Adaptive()),
			TTL:          pick(r, 0, 20*time.Second, 3*time.Minute),
			RefreshAfter: pick(r, 0, 10*time.Second),
			MaxRefreshes: pick(r, 0, 1),
			LoadTimeout:  pick(r, 0, 0, 20*time.Second, 90*time.Second),
			NotFoundTTL:  pick(r, 0, 10*time.Second),
			ErrorTTL:     pick(r, 0, 10*time.Second),
			FinishLoads:  pick(r, false, true),
			LoadContext:  pick(r, nil, keepTenant),
			RecordStats:  true,
			OnEvict:      pick(r, s.onEvict, s.onEvict, nil),
		}
		if s.configs[i].RefreshAfter == 0 && r.IntN(2) == 0 {
			s.configs[i].RefreshFunc = func(key int, v *simValue) time.Duration {
				return []time.Duration{0, 5 * time.Second, time.Minute, shardlru.Forever}[(int64(key)+v.version)%4]
			}
		}
		if r.IntN(2) == 0 {
			s.configs[i].Tags = func(key int, _ *simValue) []string { return simTags(key) }
		}
		s.caches[i] = cachetest.Build(s.t, s.configs[i])
	}
	s.gate = s.newGate(r)
	cachetest.Together(simCallers, func(id int) {
		for r := s.random(1 + id); time.Since(s.start) < simOutage+simRecovery+30*time.Second; {
			s.operate(r)
			time.Sleep(time.Duration(r.Int64N(int64(8 * time.Second))))
		}
	})
	close(s.over)
	cachetest.Elapse(time.Hour)
	for _, c := range s.caches {
		c.Close() // nothing else ends a hung load that goes on without callers
	}
	for i, c := range s.caches {
		require.NoError(s.t, c.Shutdown(s.t.Context()))
		require.Zero(s.t, s.running[i].Load(), "Shutdown did not wait for a loader")
	}
	s.gate.requireIdle(s.t)
	cachetest.Elapse(time.Hour)

	for i, c := range s.caches {
		stats := c.Stats()
		require.Equal(s.t, s.loads[i].Load(), stats.Loads)
		require.True(s.t, stats.RefreshErrors <= min(stats.Refreshes, stats.LoadErrors) && max(stats.Refreshes, stats.LoadErrors) <= stats.Loads)
		require.True(s.t, s.remembered[i].Load() <= stats.Remembered && stats.Remembered <= stats.Misses)
		c.Cleanup()
		require.ElementsMatch(s.t, slices.Collect(c.Keys()), knownKeys(c), "a load has left something behind")
		c.Clear()
		for _, v := range s.values {
			for key := range simKeys {
				if v.row == &s.rows[i][key] && s.configs[i].OnEvict != nil {
					require.EqualValues(s.t, 1, v.events.Load(), "each value leaves once")
				}
			}
		}
	}
}

func (s *simulation) onEvict(_ int, v *simValue, _ shardlru.Reason) {
	v.events.Add(1)
	assert.Zero(s.t, v.holders.Load(), "a value was closed while it was held")
}

// simTags returns a tag of the key alone, and one that it shares.
func simTags(key int) []string { return []string{fmt.Sprint("key ", key), fmt.Sprint("pair ", key/2)} }

// produce notes a value that the cache is about to be given.
func (s *simulation) produce(row *simRow, version int64) *simValue {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.values = append(s.values, &simValue{row: row, version: version})
	return s.values[len(s.values)-1]
}

// operate is one step of a caller.
func (s *simulation) operate(r *rand.Rand) {
	i, key := r.IntN(simCaches), pick(r, 0, 0, 0, 1, 2, 3)
	c, row := s.caches[i], &s.rows[i][key]
	if r.IntN(12) == 0 {
		row.writing.Lock()
		defer row.writing.Unlock()
		version := row.version.Add(1)
		if s.configs[i].Tags != nil && r.IntN(3) > 0 {
			c.RemoveTags(pick(r, simTags(key)...))
		} else {
			pick(r, func() { c.Remove(key) }, func() { c.Add(key, s.produce(row, version)) }, c.Clear)()
		}
		row.invalidated.Store(version)
		return
	}

	patience := pick(r, time.Second, 5*time.Second, 25*time.Second)
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), simRequest{}, true), patience)
	defer cancel()
	began, newest := time.Now(), row.invalidated.Load()
	one := s.loaderOfOne(i)
	var v *simValue
	var err error
	switch r.IntN(8) {
	case 0:
		newest = row.version.Load()
		v, err = c.Refresh(ctx, key, one)
	case 1, 2:
		var values map[int]*simValue
		values, err = c.GetOrLoadMany(ctx, []int{r.IntN(simKeys), key}, s.loader(i))
		v = values[key]
		for _, value := range values {
			assert.NotNil(s.t, value, "a batch that failed made a value up")
		}
	case 3, 4:
		var release func()
		v, release, err = c.Acquire(ctx, key, one)
		defer release()
		if err == nil {
			v.holders.Add(1)
			assert.Zero(s.t, v.events.Load(), "Acquire returned a closed value")
			defer v.holders.Add(-1)
			defer time.Sleep(3 * time.Second)
		}
	case 5:
		var outcome shardlru.Outcome
		v, outcome, err = c.Fetch(ctx, key, one)
		waited, found := time.Since(began) > 0, outcome == shardlru.Hit || outcome == shardlru.Stale
		assert.True(s.t, outcome == shardlru.Loaded || outcome == shardlru.Joined || !waited && found == (err == nil), outcome)
		if outcome == shardlru.Remembered {
			s.remembered[i].Add(1)
		}
	default:
		v, err = c.GetOrLoad(ctx, key, one)
	}

	assert.LessOrEqual(s.t, time.Since(began), patience, "a caller was held past its deadline")
	assert.LessOrEqual(s.t, c.Weight(), c.Capacity())
	if v != nil {
		assert.True(s.t, v.row == row, "the value is of another key")
		assert.GreaterOrEqual(s.t, v.version, newest, "a late load undid a write")
	}
	if began.Sub(s.start) > simOutage+simRecovery {
		assert.NoError(s.t, err, "key %d of cache %d is still out of service", key, i)
		assert.NotNil(s.t, v)
	}
}

// simVersions are the versions of the rows that a query has read.
type simVersions = map[int]int64

// loader returns the batch loader of cache i.
func (s *simulation) loader(i int) func(context.Context, []int) (map[int]*simValue, error) {
	return s.loaderOver(i, s.gate.limit(s.query(i)))
}

func (s *simulation) loaderOfOne(i int) func(context.Context, int) (*simValue, error) {
	load := s.loader(i)
	if s.gate.gathers() {
		load = s.loaderOver(i, s.gate.batches[i])
	}
	return func(ctx context.Context, key int) (*simValue, error) {
		values, err := load(ctx, []int{key})
		if values[key] != nil {
			return values[key], nil
		}
		return nil, cmp.Or(err, shardlru.ErrNotFound)
	}
}

func (s *simulation) loaderOver(i int, query simQuery) func(context.Context, []int) (map[int]*simValue, error) {
	return func(ctx context.Context, keys []int) (map[int]*simValue, error) {
		s.loads[i].Add(1)
		s.running[i].Add(1)
		defer s.running[i].Add(-1)
		if s.configs[i].LoadContext != nil {
			assert.Nil(s.t, ctx.Value(simRequest{}), "a loader got a value that LoadContext left out")
		}
		versions, err := query(ctx, keys)
		values := map[int]*simValue{}
		for key, version := range versions {
			values[key] = s.produce(&s.rows[i][key], version)
		}
		return values, err
	}
}

// A simQuery reads some rows of one cache.
type simQuery = func(context.Context, []int) (simVersions, error)

// query returns the query of cache i. A key may need a lower key of the next cache, so
// batches wait for each other in circles while keys never do.
func (s *simulation) query(i int) simQuery {
	return func(ctx context.Context, keys []int) (simVersions, error) {
		s.gate.count(s.t, 1)
		defer s.gate.count(s.t, -1)
		r, versions := s.random(100+i*simKeys+keys[0]), simVersions{}
		var needed []int
		for _, key := range keys {
			if versions[key] = s.rows[i][key].version.Load(); key > 0 && r.IntN(2) == 0 {
				needed = append(needed, r.IntN(key))
			}
		}
		time.Sleep(time.Duration(r.Int64N(int64(100 * time.Millisecond))))
		err := s.loadNeeded(ctx, r, (i+1)%simCaches, needed)
		if err != nil {
			assert.NotContains(s.t, err.Error(), "a key that it is loading")
			return nil, err
		}
		if time.Since(s.start) < simOutage {
			keys, err = s.misbehave(ctx, r, keys)
		}
		maps.DeleteFunc(versions, func(key int, _ int64) bool { return !slices.Contains(keys, key) })
		return versions, err
	}
}

// loadNeeded is a query's wait for some keys of cache i.
func (s *simulation) loadNeeded(ctx context.Context, r *rand.Rand, i int, keys []int) (err error) {
	s.gate.count(s.t, -1)
	defer s.gate.count(s.t, 1)
	if len(keys) == 1 && r.IntN(2) == 0 {
		if _, err = s.caches[i].GetOrLoad(ctx, keys[0], s.loaderOfOne(i)); flight.IsAbsence(err, false) {
			return nil
		}
		return err
	}
	_, err = s.caches[i].GetOrLoadMany(ctx, keys, s.loader(i))
	return err
}

// misbehave is the ill back end. It returns the keys that it has rows for.
func (s *simulation) misbehave(ctx context.Context, r *rand.Rand, keys []int) ([]int, error) {
	switch r.IntN(10) {
	case 0:
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.gate.recovered():
		}
	case 1:
		select {
		case <-s.over:
		case <-s.gate.recovered():
		}
	case 2, 3:
		time.Sleep(time.Duration(r.Int64N(int64(150 * time.Second))))
	case 4:
		return keys[1:], pick(r, cachetest.ErrBackend, shardlru.ErrNotFound, errors.Join(shardlru.ErrNotFound, cachetest.ErrBackend))
	case 5:
		panic("boom")
	}
	return keys, nil
}
