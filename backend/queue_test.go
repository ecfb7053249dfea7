package backend_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestOldestGoesFirstUntilItHasWaitedLong(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g := newGate(t, 1, 0)
		for _, wait := range []time.Duration{time.Second, 90 * time.Millisecond} {
			db, release := new(database), occupy(t, g)
			startEach(t.Context(), wrap(g, db.query), 1, 2, 3)
			time.Sleep(wait)
			release()
			if wait < time.Second {
				require.Equal(t, []int{1, 2, 3}, db.order())
			} else {
				require.Equal(t, []int{3, 2, 1}, db.order())
			}
		}
	})
}

// Workers come back as soon as they are served, so there is always a newer load.
func TestOldestDoesNotStarveAmongCallersWhoNeverGiveUp(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g := newGate(t, 1, 0)
		db, release := &database{delay: time.Millisecond}, occupy(t, g)
		load := wrap(g, db.query)
		start(t.Context(), load, 100)
		time.Sleep(time.Second)
		startEach(t.Context(), func(ctx context.Context, key int) (int, error) {
			for range 20 {
				_, _ = load(ctx, key)
			}
			return 0, nil
		}, 1, 2, 3)
		release()
		time.Sleep(time.Second)
		require.Equal(t, 31, slices.Index(db.order(), 100))
	})
}

func TestWantedLoadsGoBeforeRefreshesAndThoseBeforeAbandonedLoads(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g, db, c := newGate(t, 1, 0), new(database), withStale(t, production(), 2)
		get, release := through(c, wrap(g, db.query)), occupy(t, g)
		start(t.Context(), get, 10).cancel()
		startEach(t.Context(), get, 0, 1, 20)

		start(t.Context(), get, 30).cancel()
		synctest.Wait()
		start(t.Context(), get, 30) // it is wanted again
		release()
		require.Equal(t, []int{20, 30, 0, 1, 10}, db.order())
	})
}

func TestRefreshThatACallerJoinsIsWanted(t *testing.T) {
	bothWays(t, 10, func(t *testing.T, wrap wrapper) {
		cfg := production()
		cfg.TTL = cfg.RefreshAfter + time.Second + time.Millisecond
		g, db, c := newGate(t, 1, 0), new(database), withStale(t, cfg, 2)
		get, release := through(c, wrap(g, db.query)), occupy(t, g)
		startEach(t.Context(), get, 0, 1)
		time.Sleep(10 * time.Millisecond) // and both have expired
		joined := start(t.Context(), get, 1)
		release()
		require.False(t, joined.waiting())
		require.Equal(t, []int{1, 0}, db.order())
	})
}

func TestRefreshGetsOneCallInSixteen(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g, db, c := newGate(t, 1, 0), new(database), withStale(t, production(), 2)
		release := occupy(t, g)
		startEach(t.Context(), through(c, wrap(g, db.query)), span(0, 50)...)
		time.Sleep(200 * time.Millisecond)
		release()
		order := db.order()
		require.Equal(t, []int{15, 31}, []int{slices.Index(order, 0), slices.Index(order, 1)})
	})
}

func TestLoadInALongQueueIsAsNewAsItsLatestCaller(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g, c := newGate(t, 1, 0), newCache(t, production())
		for wait, want := range map[time.Duration][]int{time.Millisecond: {1, 2, 3}, time.Second: {1, 3, 2}} {
			c.Clear()
			db, release := new(database), occupy(t, g)
			get := through(c, wrap(g, db.query))
			startEach(t.Context(), get, 1, 2, 3)
			time.Sleep(wait)
			start(t.Context(), get, 1)
			release()
			require.Equal(t, want, db.order())
		}
	})
}

// flood asks for new keys at random times, so many a second, with callers that wait for
// patience. It returns how many were served in a second, once the queue had built up.
func flood(get loader, demand float64, patience time.Duration) (served float64) {
	const firstKey = 1_000_000
	lead, length := time.Duration(cachetest.Sized(5, 1))*time.Second, time.Duration(cachetest.Sized(6, 1))*time.Second
	var count atomic.Int64
	var callers sync.WaitGroup
	r, began := rand.New(rand.NewPCG(1, 2)), time.Now()
	for key := firstKey; time.Since(began) < lead+length+patience; key++ {
		counts := time.Since(began) >= lead && time.Since(began) < lead+length
		callers.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), patience)
			defer cancel()
			if _, err := get(ctx, key); err == nil && counts {
				count.Add(1)
			}
		})
		time.Sleep(time.Duration((0.5 + r.Float64()) * float64(time.Second) / demand))
	}
	callers.Wait()
	return float64(count.Load()) / length.Seconds()
}

// capacity is how many queries a second the databases of the floods can answer.
const capacity = 160

func TestFloodIsServedAtTheRateOfTheBackEnd(t *testing.T) {
	impatient := production()
	impatient.FinishLoads = false
	for name, setup := range map[string]struct {
		cfg      cachetest.Config
		maxCalls int
		patience time.Duration
	}{
		"production":        {production(), 16, time.Second},
		"no FinishLoads":    {impatient, 16, time.Second},
		"slow queries":      {production(), 96, time.Second},
		"callers in a rush": {production(), 1, 60 * time.Millisecond},
		"rush, no finish":   {impatient, 2, 60 * time.Millisecond},
	} {
		for _, times := range []float64{0.8, 1, 1.25, 2, 10} {
			if testing.Short() && times != 2 || name != "production" && times != 1.25 && times != 2 {
				continue
			}
			bubble(t, fmt.Sprint(name, "/", times), func(t *testing.T) {
				g, db := newGate(t, setup.maxCalls, 0), &database{delay: time.Second * time.Duration(setup.maxCalls) / capacity}
				served := flood(through(newCache(t, setup.cfg), limit(g, db.query)), times*capacity, setup.patience)
				require.GreaterOrEqual(t, served, 0.95*min(times, 1)*capacity)
				require.LessOrEqual(t, db.mostAtOnce(), setup.maxCalls)
			})
		}
	}
}

func TestBatchServesTenTimesTheQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, db := newGate(t, 2, 0), &database{delay: 100 * time.Millisecond}
		require.Greater(t, flood(through(newCache(t, production()), batchOf(100)(g, db.query)), 200, time.Second), 195.0)
		require.Equal(t, 2, db.mostAtOnce())
	})
}

func TestRefreshesGoOnDuringAFloodAndCostItLittle(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes several LoadTimeouts of a flood")
	}
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		const stale = 500
		cfg := production()
		cfg.MaxRefreshes = stale // more than can go before their deadline
		g, db, c := newGate(t, 16, 0), &database{delay: 100 * time.Millisecond}, withStale(t, cfg, stale)
		get := through(c, wrap(g, db.query))
		reading, stop := context.WithCancel(t.Context())
		go func() {
			for key := 0; reading.Err() == nil; key++ {
				_, _ = get(reading, key%stale)
				time.Sleep(20 * time.Millisecond)
			}
		}()
		began := time.Now()
		require.GreaterOrEqual(t, flood(get, 2*capacity, time.Second), 0.9*capacity)
		stop()
		refreshed := slices.DeleteFunc(span(0, stale), func(key int) bool {
			value, _ := c.Peek(key)
			return value != -key
		})
		require.Greater(t, float64(len(refreshed))/time.Since(began).Seconds(), 0.8*capacity/16)
	})
}
