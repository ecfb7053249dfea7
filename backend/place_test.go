package backend_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// needing returns a query that first gets the keys which each of its own needs.
func needing(db *database, get *loader, needs func(key int) []int) query {
	return func(ctx context.Context, keys []int) (map[int]int, error) {
		for _, key := range keys {
			for _, needed := range needs(key) {
				if _, err := (*get)(ctx, needed); err != nil {
					return nil, err
				}
			}
		}
		return db.query(ctx, keys)
	}
}

func TestLoadersThatLoadAreAllServed(t *testing.T) {
	const places = 16
	shapes := map[string]func(key int) []int{
		"a key of its own": func(key int) []int { return []int{key + 100}[:max(1-key/100, 0)] },
		"a chain":          func(key int) []int { return []int{key + 100}[:min(5-key/100, 1)] },
		"a waiting key":    func(key int) []int { return []int{key + places}[:1-key/places] },
		"the next key":     func(key int) []int { return []int{key + 1}[:min(2*places-1-key, 1)] },
	}
	contexts := map[string]func(context.Context) context.Context{
		"all values": nil,
		"none":       func(context.Context) context.Context { return context.Background() },
	}
	for shape, needs := range shapes {
		for values, loadContext := range contexts {
			t.Run(shape+"/"+values, func(t *testing.T) {
				bothWays(t, 4, func(t *testing.T, wrap wrapper) {
					cfg := production()
					cfg.LoadContext = loadContext
					g, db := newGate(t, places, 0), &database{delay: 10 * time.Millisecond}
					var get loader
					nested := needing(db, &get, needs)
					get = through(newCache(t, cfg), wrap(g, func(ctx context.Context, keys []int) (map[int]int, error) {
						time.Sleep(time.Millisecond) // until every place is taken
						return nested(ctx, keys)
					}))
					for key, c := range startEach(t.Context(), get, span(0, 2*places)...) {
						c.requireValue(t, -key)
					}
					require.LessOrEqual(t, db.mostAtOnce(), places)
				})
			})
		}
	}
}

func TestKeysThatNeedEachOtherAreAnError(t *testing.T) {
	for _, length := range []int{1, 2, 7} {
		t.Run(fmt.Sprint(length), func(t *testing.T) {
			bothWays(t, 3, func(t *testing.T, wrap wrapper) {
				g := newGate(t, 1, 0)
				var get loader
				next := func(key int) []int { return []int{(key + 1) % length} }
				get = through(newCache(t, cachetest.Config{Capacity: 100}), wrap(g, needing(new(database), &get, next)))
				release := occupy(t, g)
				callers := startEach(t.Context(), get, span(0, 10)...)
				release()
				for _, c := range callers {
					_, err := c.result()
					require.ErrorContains(t, err, "a key that it is loading")
				}
			})
		})
	}
}

func TestWhatAPausedCallNeedsGoesFirstAtItsOwnGate(t *testing.T) {
	for _, sameGate := range []bool{true, false} {
		bubble(t, fmt.Sprint("sameGate=", sameGate), func(t *testing.T) {
			g, db := newGate(t, 1, 0), new(database)
			row := through(newCache(t, production()), limit(g, db.query))
			ungated := through(newCache(t, production()), func(ctx context.Context, key int) (int, error) {
				time.Sleep(10 * time.Millisecond)
				return row(ctx, key)
			})
			outer, want := g, []int{2, 1}
			if !sameGate {
				outer, want = newGate(t, 1, 0), []int{1, 2}
			}
			start(t.Context(), backend.Limit(outer, ungated), 2)
			release := occupy(t, g)
			start(t.Context(), row, 1)
			cachetest.Elapse(10 * time.Millisecond)
			release()
			require.Equal(t, want, db.order())
		})
	}
}

// If the key's second load had company too, the cache would never see the cycle.
func TestCycleIsFoundWhileOtherKeysAreWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, c := newGate(t, 1, 0), newCache(t, cachetest.Config{Capacity: 100})
		var load loader
		queries := 0
		load = backend.Batch(g, 2, func(ctx context.Context, keys []int) (map[int]int, error) {
			if !slices.Contains(keys, 0) {
				return nil, nil
			}
			if queries++; queries > 10 {
				return nil, cachetest.ErrBackend
			}
			go func(key int) { _, _ = c.GetOrLoad(t.Context(), key, load) }(queries)
			time.Sleep(time.Millisecond)
			_, err := c.GetOrLoad(ctx, 0, load)
			return nil, err
		})
		release := occupy(t, g)
		callers := startEach(t.Context(), through(c, load), 0, 99)
		release()
		_, err := callers[0].result()
		require.ErrorContains(t, err, "a key that it is loading")
	})
}

func TestDirectCallersKeyMayNeedALoadOfItsOwnBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, c := newGate(t, 1, 0), newCache(t, cachetest.Config{Capacity: 100})
		var load loader
		load = backend.Batch(g, 2, func(ctx context.Context, keys []int) (map[int]int, error) {
			if slices.Contains(keys, 3) {
				if _, err := c.GetOrLoad(ctx, 1, load); err != nil {
					return nil, err
				}
			}
			return map[int]int{1: 1, 3: 3}, nil
		})
		release := occupy(t, g)
		callers := append(startEach(t.Context(), through(c, load), 1), startEach(t.Context(), load, 3)...)
		release()
		for _, caller := range callers {
			_, err := caller.result()
			require.NoError(t, err)
		}
	})
}

func TestLoaderMayCallAGatedLoaderDirectly(t *testing.T) {
	bothWays(t, 3, func(t *testing.T, wrap wrapper) {
		g, db := newGate(t, 1, 0), &database{delay: time.Millisecond}
		inner := wrap(g, db.query)
		outer := wrap(g, needing(db, &inner, func(key int) []int { return []int{key + 100} }))
		for key, c := range startEach(t.Context(), outer, span(0, 5)...) {
			c.requireValue(t, -key)
		}
		require.Equal(t, 1, db.mostAtOnce())
	})
}

func TestLoaderMayLoadOnSeveralGoroutines(t *testing.T) {
	bothWays(t, 2, func(t *testing.T, wrap wrapper) {
		g, db := newGate(t, 1, 0), &database{delay: 10 * time.Millisecond}
		row := through(newCache(t, production()), wrap(g, db.query))
		page := wrap(g, func(ctx context.Context, keys []int) (map[int]int, error) {
			cachetest.Together(6, func(i int) {
				time.Sleep(time.Duration(i*i) * 3 * time.Millisecond) // some overlap, and some meet a resumption
				_, err := row(ctx, 100*keys[0]+100+i)
				assert.NoError(t, err)
			})
			return db.query(ctx, keys)
		})
		for key, c := range startEach(t.Context(), through(newCache(t, production()), page), span(0, 6)...) {
			c.requireValue(t, -key)
		}
		require.Equal(t, 1, db.mostAtOnce())
	})
}

func TestLoaderThatStopsWaitingGoesOnOnlyWithAPlace(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		for _, finish := range []bool{false, true} {
			g, db := newGate(t, 1, 0), &database{delay: time.Second}
			row := through(newCache(t, cachetest.Config{Capacity: 10, FinishLoads: finish}), wrap(g, db.query))
			page := wrap(g, func(ctx context.Context, keys []int) (map[int]int, error) {
				soon, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
				defer cancel()
				if _, err := row(soon, 2); !errors.Is(err, context.DeadlineExceeded) {
					return nil, cachetest.ErrBackend
				}
				return db.query(ctx, keys)
			})
			began := time.Now()
			start(t.Context(), page, 1).requireValue(t, -1)
			require.Equal(t, map[bool]time.Duration{false: 1100 * time.Millisecond, true: 2 * time.Second}[finish], time.Since(began))
			require.Equal(t, 1, db.mostAtOnce())
		}
	})
}

func TestGoroutineThatOutlivesItsCallTakesNoPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, db := newGate(t, 1, 0), &database{delay: time.Second}
		row := through(newCache(t, production()), limit(g, db.query))
		_, err := limit(g, func(ctx context.Context, _ []int) (map[int]int, error) {
			go func() {
				for key := range 2 {
					_, _ = row(ctx, key)
				}
			}()
			time.Sleep(time.Millisecond)
			return nil, nil
		})(t.Context(), 0)
		require.NoError(t, err)
		cachetest.Elapse(time.Minute)
		require.Equal(t, []int{0, 1}, db.order())
		require.Zero(t, g.Stats().Running)
	})
}

// The refresh has the values of the call that found its key stale, but not its place.
func TestRefreshThatALoaderStartsDoesNotPauseIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, c := newGate(t, 1, 0), withStale(t, production(), 1)
		ungated := through(c, through(newCache(t, production()), func(context.Context, int) (int, error) {
			time.Sleep(time.Second)
			return 0, nil
		}))
		_, err := limit(g, func(ctx context.Context, _ []int) (map[int]int, error) {
			_, err := ungated(ctx, 0)
			synctest.Wait()
			require.Equal(t, 1, g.Stats().Running)
			return nil, err
		})(t.Context(), 0)
		require.NoError(t, err)
	})
}

func TestFloodOfLoadersThatLoadFinishesWhatItStarts(t *testing.T) {
	for name, queries := range map[string]struct{ before, nested int }{"only loads": {0, 1}, "queries first": {1, 1}, "loads thrice": {0, 3}} {
		bubble(t, name, func(t *testing.T) {
			g, db := newGate(t, 4, 0), &database{delay: 25 * time.Millisecond}
			row := through(newCache(t, production()), limit(g, db.query))
			page := limit(g, func(ctx context.Context, keys []int) (_ map[int]int, err error) {
				for range queries.before {
					_, err = db.query(ctx, keys)
				}
				for i := 0; i < queries.nested && err == nil; i++ {
					_, err = row(ctx, 10*keys[0]+i)
				}
				return nil, err
			})
			most := capacity / float64(queries.before+queries.nested)
			require.GreaterOrEqual(t, flood(through(newCache(t, production()), page), float64(cachetest.Sized(10, 2))*most, time.Second), 0.9*most)
			require.Equal(t, 4, db.mostAtOnce())
		})
	}
}
