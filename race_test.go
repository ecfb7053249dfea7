package shardlru_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// A storm is mixed traffic whose values are the numbers of their tickets.
type storm struct {
	t        *testing.T
	c        *cachetest.Cache
	tickets  []receipt
	issued   atomic.Int64
	left     [shardlru.Rejected + 1]atomic.Uint64
	weighted bool        // the cache has a Weigher
	calm     atomic.Bool // user functions have stopped misbehaving
}

type receipt struct {
	key    int
	fate   atomic.Int32
	events atomic.Int32
}

// What became of a value that was offered to the cache.
const (
	fateUnknown = iota // the call panicked before it told
	fateTaken
	fateDropped
)

const (
	stormKeys     = 96
	stormCapacity = 48
	stormWorkers  = 6
	stormBeat     = 250 * time.Millisecond // divides the sweeper's tick, so sweeps meet traffic
)

var (
	errStorm = errors.New("a deliberate panic")
	errClock = errors.New("a deliberate panic in Now")
)

// now is a clock that steps back, panics, and takes every shard's lock.
func (s *storm) now() time.Time {
	switch n := rand.IntN(100); {
	case s.calm.Load():
	case n < 3:
		panic(errClock)
	case n < 6:
		return time.Time{}
	case n < 12:
		return time.Now().Add(-3 * stormBeat)
	case n < 20:
		s.c.Stats()
	}
	return time.Now()
}

// holds reports whether key is seen to have value.
func (s *storm) holds(key, value int) bool {
	defer func() {
		if r := recover(); r != nil && r != any(errClock) {
			panic(r)
		}
	}()
	now, ok := s.c.Peek(key)
	return ok && now == value
}

func (s *storm) issue(key int) int {
	value := int(s.issued.Add(1))
	s.tickets[value].key = key
	return value
}

func (s *storm) decide(value int, taken bool) {
	if taken && !s.unweighable(value) {
		s.tickets[value].fate.Store(fateTaken)
	} else {
		s.tickets[value].fate.Store(fateDropped)
	}
}

func (s *storm) saw(key, value int) {
	if s.tickets[value].key != key {
		s.t.Errorf("key %d has a value of key %d", key, s.tickets[value].key)
	}
}

func (s *storm) unweighable(value int) bool { return s.weighted && value%101 == 0 }

func (s *storm) weigh(key, value int) int64 {
	s.c.Contains(key)
	switch {
	case s.unweighable(value):
		panic(errStorm)
	case value%23 == 0:
		return int64(stormCapacity/2 + value%stormCapacity) // up to too heavy
	}
	return int64(value % 4)
}

func (s *storm) onEvict(key, value int, reason shardlru.Reason) {
	s.saw(key, value)
	s.tickets[value].events.Add(1)
	s.left[reason].Add(1)
	if s.holds(key, value) {
		s.t.Errorf("a value is still there after it left as %v", reason)
	}
	switch n := rand.IntN(100); {
	case s.calm.Load():
	case n < 8:
		s.operate(rand.IntN(stormKeys), rand.IntN(70))
	case n < 9:
		time.Sleep(stormBeat)
	case n < 14:
		runtime.Gosched()
	case n < 17 && reason != shardlru.Expired: // a panic in the sweep would end the program
		panic(errStorm)
	}
}

func (s *storm) load(_ context.Context, key int) (int, error) {
	switch n := rand.IntN(40); {
	case n == 0:
		panic(errStorm)
	case n == 1:
		runtime.Goexit()
	case n < 5:
		return 0, shardlru.ErrNotFound
	case n < 7:
		return 0, cachetest.ErrBackend
	case n < 8:
		time.Sleep(stormBeat)
	}
	value := s.issue(key)
	s.decide(value, true)
	return value, nil
}

func (s *storm) loadMany(_ context.Context, keys []int) (map[int]int, error) {
	values := map[int]int{}
	for _, key := range keys[1:] {
		values[key] = s.issue(key)
		s.decide(values[key], true)
	}
	return values, nil
}

// operate does operation n of 100. Those below 70 wait for no load.
func (s *storm) operate(key, n int) {
	c, value := s.c, 0
	defer func() {
		if r := recover(); r == any(errClock) {
			s.decide(value, false) // the clock is read before a value is taken
		} else if r != nil && r != any(errStorm) {
			panic(r)
		}
	}()
	switch {
	case n < 18:
		value = s.issue(key)
		s.decide(value, true)
		c.Add(key, value)
	case n < 22:
		value = s.issue(key)
		s.decide(value, true)
		if old, ok := c.Swap(key, value); ok {
			s.saw(key, old)
		}
	case n < 30:
		value = s.issue(key)
		s.decide(value, true)
		c.AddWithTTL(key, value, time.Duration(rand.IntN(4))*stormBeat)
	case n < 45:
		if value, ok := c.Get(key); ok {
			s.saw(key, value)
		}
	case n < 47:
		if old, ok := c.Take(key); ok {
			s.saw(key, old)
		}
	case n < 48:
		c.RemoveTags(strconv.Itoa(key % 10))
	case n < 50:
		c.Remove(key)
	case n < 53:
		c.SetTTL(key, time.Duration(rand.IntN(4))*stormBeat)
	case n < 60:
		value := s.issue(key)
		actual, found := c.GetOrAdd(key, value)
		s.saw(key, actual)
		s.decide(value, !found)
	case n < 70:
		op := shardlru.Op(rand.IntN(4))
		c.Compute(key, func(int, bool) (int, shardlru.Op) {
			s.decide(value, false) // the result of the run before
			value = s.issue(key)
			runtime.Gosched()
			return value, op
		})
		s.decide(value, op == shardlru.Store || op == shardlru.StoreKeepTTL)
	case n < 86:
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		if n < 73 {
			go cancel()
		}
		if value, err := c.GetOrLoad(ctx, key, s.load); err == nil {
			s.saw(key, value)
		}
	case n < 92:
		values, _ := c.GetOrLoadMany(context.Background(), []int{key, rand.IntN(stormKeys), rand.IntN(stormKeys)}, s.loadMany)
		for key, value := range values {
			s.saw(key, value)
		}
	case n < 94:
		seen := map[int]bool{}
		for key, value := range c.All() {
			s.saw(key, value)
			assert.False(s.t, seen[key], "a loop yielded a key twice")
			seen[key] = true
		}
	case n < 95 && key%2 == 0:
		c.RemoveKeys(func(k int) bool { return c.Contains(k) == (k%5 == 0) })
	case n < 95:
		c.RemoveFunc(func(_, value int) bool { return value%5 == 0 })
	case n < 96:
		c.Cleanup()
	case n < 97 && key%4 == 0:
		c.Clear()
	case n < 98:
		time.Sleep(stormBeat)
	default:
		assert.LessOrEqual(s.t, c.Len(), stormCapacity)
		c.Stats()
		c.Forecast()
	}
}

func (s *storm) work(ops int, resizes bool) {
	bound := int64(stormCapacity)
	for i := range ops {
		if resizes && i%50 == 0 {
			bound = 1 + rand.Int64N(stormCapacity)
			func() {
				defer func() { _, bound = recover(), s.c.Capacity() }()
				assert.NoError(s.t, s.c.Resize(bound))
			}()
		}
		s.operate(rand.IntN(1+rand.IntN(stormKeys)), rand.IntN(100))
		if weight := s.c.Weight(); weight > bound || i%8 == 0 && shardlru.StoredWeight(s.c) > bound {
			s.t.Errorf("the bound of %d was passed", bound)
		}
	}
}

func TestEveryValueLeavesOnceAndTheBoundHolds(t *testing.T) {
	t.Parallel()
	ops := cachetest.Sized(1500, 200)
	variants := map[string]func(*storm, *cachetest.Config){
		"plain": func(*storm, *cachetest.Config) {},
		"weighted": func(s *storm, cfg *cachetest.Config) {
			cfg.Weigher, cfg.TTL, cfg.RefreshAfter, cfg.NotFoundTTL = s.weigh, 5*stormBeat, stormBeat, stormBeat
		},
		"clock": func(s *storm, cfg *cachetest.Config) {
			cfg.Now, cfg.RefreshAfter, cfg.NotFoundTTL, cfg.Forecast = s.now, stormBeat, stormBeat, cfg.Shards > 1
			cfg.TTLFunc = func(int, int) time.Duration { return 3 * stormBeat }
		},
		"tags": func(s *storm, cfg *cachetest.Config) {
			cfg.TTL, cfg.RefreshAfter, cfg.Forecast = 3*stormBeat, stormBeat, cfg.Shards > 1
			cfg.Tags = func(key, value int) []string {
				s.c.Stats() // it takes every shard's lock
				return tagDigits(key, value%100)
			}
		},
		"idle": func(_ *storm, cfg *cachetest.Config) {
			cfg.IdleTTL, cfg.RefreshAfter, cfg.Forecast = 2*stormBeat, stormBeat, cfg.Shards == 1
		},
	}
	for name, vary := range variants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
				s := &storm{t: t, tickets: make([]receipt, 4*stormWorkers*ops)}
				cfg.Capacity, cfg.OnEvict, cfg.RecordStats = stormCapacity, s.onEvict, true
				vary(s, &cfg)
				s.weighted = cfg.Weigher != nil
				s.c = cachetest.Build(t, cfg)
				cachetest.Together(stormWorkers, func(id int) { s.work(ops, id == 0) })
				s.calm.Store(true)
				cachetest.Elapse(time.Minute)
				require.Equal(t, shardlru.StoredWeight(s.c), s.c.Weight(), "room has leaked")
				s.c.Clear()

				require.Zero(t, s.c.Weight())
				for value := 1; value <= int(s.issued.Load()); value++ {
					fate, events := s.tickets[value].fate.Load(), s.tickets[value].events.Load()
					if events > 1 || fate == fateTaken && events == 0 || fate == fateDropped && events == 1 {
						t.Fatalf("value %d, of fate %d, left %d times", value, fate, events)
					}
				}
				stats := s.c.Stats()
				require.Equal(t, s.left[shardlru.Evicted].Load(), stats.Evictions)
				require.Equal(t, s.left[shardlru.Expired].Load(), stats.Expirations)
				require.Equal(t, s.left[shardlru.Rejected].Load(), stats.Rejections)
				require.Equal(t, s.left[shardlru.Removed].Load(), stats.Removals)
			})
		})
	}
}

// A keyOp is one operation on the key under test. Values are unique, and 0
// stands for absent.
type keyOp struct {
	name string
	arg  int
	saw  int  // the value that the operation found
	ok   bool // whether it found one, where that is all it tells
}

var keyModel = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		held, op := state.(int), input.(keyOp)
		switch op.name {
		case "Add":
			return true, op.arg
		case "Get":
			return op.saw == held, held
		case "Contains":
			return op.ok == (held != 0), held
		case "Remove":
			return op.ok == (held != 0), 0
		case "Clear":
			return true, 0
		case "Swap":
			return op.saw == held, op.arg
		}
		panic(op.name)
	},
}

// operateOnKey does a random operation to key 0, and says what it amounted to.
func operateOnKey(c *cachetest.Cache, value int) (op keyOp, happened bool) {
	switch rand.IntN(18) {
	case 0, 1:
		c.Add(0, value)
		return keyOp{name: "Add", arg: value}, true
	case 2:
		c.AddWithTTL(0, value, time.Duration(1+rand.IntN(9))*time.Hour)
		return keyOp{name: "Add", arg: value}, true
	case 3:
		op.saw, _ = c.Peek(0)
	case 4:
		return keyOp{name: "Contains", ok: c.SetTTL(0, time.Hour)}, true
	case 5:
		return keyOp{name: "Remove", ok: c.Remove(0)}, true
	case 6:
		actual, found := c.GetOrAdd(0, value)
		if op.saw = actual; !found {
			return keyOp{name: "Swap", arg: value}, true
		}
	case 7, 8, 9:
		what := shardlru.Op(rand.IntN(4))
		op.arg, _ = c.Compute(0, func(old int, _ bool) (int, shardlru.Op) {
			op.saw = old
			runtime.Gosched()
			return value, what
		})
		return keyOp{name: "Swap", saw: op.saw, arg: op.arg}, true
	case 10:
		n := c.RemoveFunc(func(key, value int) bool {
			if key == 0 {
				op.saw = value
				runtime.Gosched()
			}
			return key == 0
		})
		return keyOp{name: "Swap", saw: op.saw}, n == 1
	case 11:
		var release func()
		op.saw, release, _ = c.Acquire(context.Background(), 0, cachetest.Returning(0, cachetest.ErrBackend))
		runtime.Gosched()
		if release(); op.saw == 0 {
			return op, false // it may have shared the failure of an earlier miss
		}
	case 12:
		op.saw, _ = c.Swap(0, value)
		return keyOp{name: "Swap", saw: op.saw, arg: value}, true
	case 13:
		op.saw, _ = c.Take(0)
		return keyOp{name: "Swap", saw: op.saw}, true
	case 14:
		return keyOp{name: "Remove", ok: c.RemoveKeys(func(key int) bool { return key == 0 }) == 1}, true
	case 15:
		if value%8 == 0 {
			c.Clear()
			return keyOp{name: "Clear"}, true
		}
		fallthrough
	default:
		op.saw, _ = c.Get(0)
	}
	return keyOp{name: "Get", saw: op.saw}, true
}

func TestOperationsOnOneKeyAreLinearizable(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for range cachetest.Sized(10, 3) {
			var (
				mu        sync.Mutex
				history   []porcupine.Operation
				clock     atomic.Int64
				noiseCall int64 // only the goroutine that adds other keys can evict key 0
			)
			note := func(op keyOp, call int64) {
				done := clock.Add(1)
				mu.Lock()
				defer mu.Unlock()
				history = append(history, porcupine.Operation{Input: op, Call: call, Return: done})
			}
			cfg.Capacity = 8
			cfg.OnEvict = func(key, value int, reason shardlru.Reason) {
				if key == 0 && reason == shardlru.Evicted {
					note(keyOp{name: "Swap", saw: value}, noiseCall)
				}
			}
			c := cachetest.Build(t, cfg)
			cachetest.Together(5, func(id int) {
				for i := 1; i <= 150; i++ {
					call := clock.Add(1)
					if id == 0 {
						noiseCall = call
						c.Add(i, i)
						runtime.Gosched()
					} else if op, happened := operateOnKey(c, id*1000+i); happened {
						note(op, call)
					}
				}
			})
			require.True(t, porcupine.CheckOperations(keyModel, history), "%+v", history)
		}
	})
}
