package shardlru_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// tagDigits tags a value with each of its digits but 0. So 112 has the tags 1, 1 and 2.
func tagDigits(_, value int) (tags []string) {
	for _, digit := range strconv.Itoa(value) {
		if digit != '0' {
			tags = append(tags, string(digit))
		}
	}
	return tags
}

// taggedBubbles is cachetest.Bubbles with tagDigits.
func taggedBubbles(t *testing.T, body func(*testing.T, cachetest.Config)) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Tags = tagDigits
		body(t, cfg)
	})
}

func TestRemoveTagsRemovesTheEntriesThatHaveAnyOfThem(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, journal := cachetest.Journaled(t, cfg)
		for _, value := range []int{0, 11, 12, 23, 4} {
			c.Add(value, value)
		}
		assert.Zero(t, c.RemoveTags())
		assert.Zero(t, c.RemoveTags("unknown", ""))
		assert.Equal(t, 3, c.RemoveTags("1", "2", "1"))
		assert.ElementsMatch(t, cachetest.Events{
			cachetest.Left(11, 11, shardlru.Removed), cachetest.Left(12, 12, shardlru.Removed), cachetest.Left(23, 23, shardlru.Removed),
		}, journal.Take())
		assert.ElementsMatch(t, []int{0, 4}, slices.Collect(c.Keys()))
		assert.EqualValues(t, 2, c.Weight())
	})
}

func TestRemoveTagsFindsNothingInACacheWithoutTags(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 1})
	c.Add(1, 1)
	assert.Zero(t, c.RemoveTags("1"))
	cachetest.RequireHolds(t, c, 1, 1)
}

func TestValueWithoutTagsEndsThoseOfTheValueThatItReplaces(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		c.Add(1, 1)
		c.Add(1, 0)
		assert.Zero(t, c.RemoveTags("1"))
		cachetest.RequireHolds(t, c, 1, 0)
	})
}

func TestRemoveTagsDoesNotCountAnExpiredEntry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		now := time.Now()
		c, journal := cachetest.Journaled(t, cachetest.Config{Capacity: 1, Tags: tagDigits, TTL: time.Hour, Now: func() time.Time { return now }})
		c.Add(1, 1)
		now = now.Add(time.Hour)
		assert.Zero(t, c.RemoveTags("1"))
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, journal.Take())
	})
}

func TestEveryStoreAsksForTagsOnceAndKeepsNoSlice(t *testing.T) {
	ctx, load := context.Background(), cachetest.Returning(2, nil)
	stores := map[string]func(c *cachetest.Cache){
		"Add":        func(c *cachetest.Cache) { c.Add(1, 2) },
		"AddWithTTL": func(c *cachetest.Cache) { c.AddWithTTL(1, 2, time.Hour) },
		"Swap":       func(c *cachetest.Cache) { c.Swap(1, 2) },
		"GetOrAdd":   func(c *cachetest.Cache) { c.Remove(1); c.GetOrAdd(1, 2) },
		"Compute": func(c *cachetest.Cache) {
			c.Compute(1, func(int, bool) (int, shardlru.Op) { return 2, shardlru.StoreKeepTTL })
		},
		"Refresh":   func(c *cachetest.Cache) { _, _ = c.Refresh(ctx, 1, load) },
		"a refresh": func(c *cachetest.Cache) { time.Sleep(time.Minute); _, _ = c.GetOrLoad(ctx, 1, load) },
		"GetOrLoad": func(c *cachetest.Cache) { c.Clear(); _, _ = c.GetOrLoad(ctx, 1, load) },
		"GetOrLoadMany": func(c *cachetest.Cache) {
			c.Clear()
			_, _ = c.GetOrLoadMany(ctx, []int{1}, func(context.Context, []int) (map[int]int, error) { return map[int]int{1: 2}, nil })
		},
		"Acquire": func(c *cachetest.Cache) {
			c.Clear()
			_, release, _ := c.Acquire(ctx, 1, load)
			release()
		},
		"Restore": func(c *cachetest.Cache) {
			c.Clear()
			require.NoError(t, c.Restore(snapshotOf(t, map[int]int{1: 2})))
		},
	}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, store := range stores {
			calls, reused := 0, make([]string, 1)
			cfg.RefreshAfter = time.Minute
			cfg.Tags = func(_, value int) []string {
				calls++
				reused[0] = strconv.Itoa(value)
				return reused
			}
			c := cachetest.Build(t, cfg)
			c.Add(1, 1)
			store(c)
			synctest.Wait()
			require.Equal(t, 2, calls, name)
			c.Add(3, 3)
			require.Zero(t, c.RemoveTags("1"), name)
			require.Equal(t, 1, c.RemoveTags("2"), name)
			require.Equal(t, []int{3}, slices.Collect(c.Keys()), name)
		}
	})
}

func snapshotOf(t *testing.T, entries map[int]int) *bytes.Buffer {
	c, saved := cachetest.Build(t, cachetest.Config{Capacity: 100}), new(bytes.Buffer)
	for key, value := range entries {
		c.Add(key, value)
	}
	require.NoError(t, c.Save(saved))
	return saved
}

func TestTagsFollowEntriesAsTablesGrowAndShrink(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		const n = 1200
		cfg.Capacity = n
		cfg.Tags = func(key, _ int) []string { return []string{strconv.Itoa(min(key%10, 2))} }
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, n)
		require.Equal(t, n*8/10, c.RemoveTags("2"))
		require.Equal(t, n/10, c.RemoveTags("1"))
		for key := range n {
			require.Equal(t, key%10 == 0, c.Contains(key), key)
		}
	})
}

func TestRemoveTagsDeliversInBatchesAndGoesOnAfterAPanic(t *testing.T) {
	const n = 3 * shardlru.SweepBatch
	var c *cachetest.Cache
	var lens []int
	c = cachetest.Build(t, cachetest.Config{Capacity: n, Shards: 1, Tags: tagDigits, OnEvict: func(int, int, shardlru.Reason) {
		lens = append(lens, c.Len())
		panic(errStorm)
	}})
	cachetest.AddRange(c, 0, n)
	assert.PanicsWithValue(t, errStorm, func() { c.RemoveTags("1") })
	assert.Len(t, lens, n)
	assert.Equal(t, []int{2 * shardlru.SweepBatch, shardlru.SweepBatch, 0}, slices.Compact(lens))
	_, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(1, nil))
	assert.True(t, c.Contains(1), "the removal has ended")
}

func TestRemoveTagsEndsThoughOnEvictStoresTheTagAgain(t *testing.T) {
	const n = 3 * shardlru.SweepBatch
	var c *cachetest.Cache
	c = cachetest.Build(t, cachetest.Config{Capacity: n, Shards: 1, Tags: tagDigits, OnEvict: func(key, _ int, _ shardlru.Reason) { c.Add(key, 11) }})
	cachetest.AddRange(c, 0, n)
	assert.Equal(t, n, c.RemoveTags("1"))
	assert.NotContains(t, slices.Collect(c.Values()), 1)
}

func TestHeldEntryLeavesByItsTagAtOnceAndItsEventWaits(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, journal := cachetest.Journaled(t, cfg)
		_, release, _ := c.Acquire(t.Context(), 1, cachetest.Returning(1, nil))
		assert.Equal(t, 1, c.RemoveTags("1"))
		assert.False(t, c.Contains(1))
		assert.Empty(t, journal.Take())
		release()
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Removed)}, journal.Take())
	})
}

// A steppedLoader's loads each wait for the value that the test sends.
type steppedLoader chan int

func (l steppedLoader) load(context.Context, int) (int, error) { return <-l, nil }

func (l steppedLoader) loadMany(_ context.Context, keys []int) (map[int]int, error) {
	values := map[int]int{}
	for _, key := range keys {
		values[key] = <-l
	}
	return values, nil
}

// loadingCalls are the ways to ask for key 1.
var loadingCalls = map[string]func(*cachetest.Cache, steppedLoader) (int, error){
	"GetOrLoad": func(c *cachetest.Cache, l steppedLoader) (int, error) {
		return c.GetOrLoad(context.Background(), 1, l.load)
	},
	"GetOrLoadMany": func(c *cachetest.Cache, l steppedLoader) (int, error) {
		values, err := c.GetOrLoadMany(context.Background(), []int{1}, l.loadMany)
		return values[1], err
	},
	"Acquire": func(c *cachetest.Cache, l steppedLoader) (int, error) {
		value, release, err := c.Acquire(context.Background(), 1, l.load)
		release()
		return value, err
	},
}

// withLoadingCalls runs body for each of loadingCalls. ask starts that call, and returns
// where its value will arrive once it is waiting.
func withLoadingCalls(t *testing.T, body func(t *testing.T, c *cachetest.Cache, journal *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int)) {
	for name, call := range loadingCalls {
		t.Run(name, func(t *testing.T) {
			taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
				cfg.RefreshAfter, cfg.TTL = time.Second, 2*time.Second
				c, journal := cachetest.Journaled(t, cfg)
				l := make(steppedLoader)
				body(t, c, journal, l, func() <-chan int {
					got := make(chan int, 1)
					go func() {
						value, err := call(c, l)
						assert.NoError(t, err)
						got <- value
					}()
					synctest.Wait()
					return got
				})
			})
		})
	}
}

func TestLoadWhoseTagWasRemovedAnswersOnlyThoseWhoCameBefore(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, journal *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		first := ask()
		c.RemoveTags("9")
		before := ask()
		c.RemoveTags("1")
		after, alsoAfter := ask(), ask()
		c.RemoveTags("1", "2")
		l <- 21
		assert.Equal(t, []int{21, 21}, []int{<-first, <-before})
		synctest.Wait()
		assert.False(t, c.Contains(1))
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 21, shardlru.Rejected)}, journal.Take())

		c.RemoveTags("1") // their second load began after their calls, so they need no third
		last := ask()
		l <- 31
		assert.Equal(t, []int{31, 31}, []int{<-after, <-alsoAfter})
		l <- 41
		assert.Equal(t, 41, <-last)
		cachetest.RequireHolds(t, c, 1, 41)
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 31, shardlru.Rejected)}, journal.Take())
	})
}

func TestLateJoinerGetsANewLoadEvenIfTheOldOneCouldNotStore(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		first := ask()
		c.RemoveTags("1")
		after := ask()
		c.Remove(1)
		l <- 1
		l <- 2
		assert.Equal(t, []int{1, 2}, []int{<-first, <-after})
	})
}

func TestLoadWithOtherTagsStoresAndAnswersAll(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		c.RemoveTags("1") // before the load
		first := ask()
		c.RemoveTags(slices.Repeat([]string{"2"}, 1100)...)
		after := ask()
		l <- 1
		assert.Equal(t, []int{1, 1}, []int{<-first, <-after})
		cachetest.RequireHolds(t, c, 1, 1)
	})
}

func TestRefreshThatBringsARemovedTagIsRejected(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, journal *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		c.Add(1, 1)
		time.Sleep(time.Second)
		assert.Equal(t, 1, <-ask())
		assert.Zero(t, c.RemoveTags("2"))
		l <- 2
		synctest.Wait()
		cachetest.RequireHolds(t, c, 1, 1)
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 2, shardlru.Rejected)}, journal.Take())

		assert.Equal(t, 1, <-ask()) // and the next hit tries again
		l <- 3
		synctest.Wait()
		cachetest.RequireHolds(t, c, 1, 3)
	})
}

// A page is built from a fragment in the same cache, and has its tag. It is loaded in the middle
// of the removal, while the old fragment is still there.
func TestValueThatIsBuiltDuringARemovalFromAnEntryWithTheTagDoesNotStay(t *testing.T) {
	const page, fragment, oldRow, newRow = -1, -2, 1, 11
	for name, outlastsRemoval := range map[string]bool{"quick load": false, "slow load": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var c *cachetest.Cache
				proceed, got := make(chan struct{}), make(chan int, 2)
				ask := func() {
					go func() {
						value, _ := c.GetOrLoad(t.Context(), page, func(ctx context.Context, _ int) (int, error) {
							defer func() { <-proceed }()
							return c.GetOrLoad(ctx, fragment, cachetest.Returning(newRow, nil))
						})
						got <- value
					}()
					synctest.Wait()
				}
				c = cachetest.Build(t, cachetest.Config{Capacity: 1000, Shards: 1, Tags: tagDigits, OnEvict: func(key, _ int, _ shardlru.Reason) {
					if key == 0 {
						ask()
					}
				}})
				for key := range shardlru.SweepBatch {
					c.Add(key, oldRow)
				}
				c.Add(fragment, oldRow)
				if !outlastsRemoval {
					close(proceed)
				}
				c.RemoveTags("1")
				ask()
				if outlastsRemoval {
					close(proceed)
				}
				assert.ElementsMatch(t, []int{oldRow, newRow}, []int{<-got, <-got})
				cachetest.RequireHolds(t, c, page, newRow)
			})
		})
	}
}

func TestOnEvictCanLoadWhatASmallRemovalHasRemoved(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		cfg.OnEvict = func(key, value int, _ shardlru.Reason) {
			if value == 1 {
				_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(11, nil))
			}
		}
		c = cachetest.Build(t, cfg)
		for key := range 4 {
			c.Add(key, 1)
		}
		assert.Equal(t, 4, c.RemoveTags("1"))
		assert.Equal(t, []int{11, 11, 11, 11}, slices.Collect(c.Values()))
	})
}

func TestRemoveTagsIsAWriteToTheKeysThatItRemoves(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		c.Add(1, 1)
		time.Sleep(time.Second)
		<-ask() // starts a refresh
		c.RemoveTags("1")
		l <- 2
		synctest.Wait()
		assert.False(t, c.Contains(1))
	})
}

// reload starts a Refresh of key 1, and returns its loader.
func reload(t *testing.T, c *cachetest.Cache) steppedLoader {
	l := make(steppedLoader)
	go func() { _, _ = c.Refresh(t.Context(), 1, l.load) }()
	synctest.Wait()
	return l
}

func TestOutdatedLoadLeavesANewerOneToItsWaiters(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		defer close(l)
		first := ask()
		c.RemoveTags("1")
		alsoOld, newer := ask(), reload(t, c)
		after := ask()
		l <- 1
		synctest.Wait()
		select {
		case l <- 21:
			t.Error("a load was started, though one that is new enough was running")
		default:
		}
		newer <- 11
		assert.Equal(t, []int{1, 11, 11}, []int{<-first, <-alsoOld, <-after})
	})
}

func TestCallerThatAsksAgainJoinsNoOlderLoad(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		defer close(l)
		older, old := reload(t, c), reload(t, c)
		defer close(older)
		c.RemoveTags("1")
		after := ask()
		old <- 1
		synctest.Wait()
		select {
		case l <- 11:
			assert.Equal(t, 11, <-after)
		default:
			t.Error("it waits for a load that began before the removal")
		}
	})
}

func TestCallerThatAsksAgainIgnoresRemovalsSinceItFirstAsked(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		first := ask()
		c.RemoveTags("1")
		after, second := ask(), reload(t, c)
		c.RemoveTags("1")
		l <- 1
		synctest.Wait()
		close(l) // a third load would bring 0
		second <- 11
		assert.Equal(t, []int{1, 11}, []int{<-first, <-after})
	})
}

func TestOutdatedValueOfACancelledLoadDoesNotReachTheLateJoinerOfAnother(t *testing.T) {
	withLoadingCalls(t, func(t *testing.T, c *cachetest.Cache, _ *cachetest.Journal[int, int], l steppedLoader, ask func() <-chan int) {
		older, cancelled := reload(t, c), make(steppedLoader)
		defer close(older)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := c.Refresh(ctx, 1, cancelled.load)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		c.RemoveTags("1")
		after := ask()
		cancelled <- 1
		synctest.Wait()
		require.Empty(t, after)
		l <- 11
		assert.Equal(t, 11, <-after)
	})
}

func TestEachValueOfABatchIsJudgedByItsOwnTags(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, rows := cachetest.Build(t, cfg), map[int]int{1: 1, 2: 2, 3: 3, 4: 42}
		values, err := c.GetOrLoadMany(t.Context(), []int{1, 2, 3, 4}, func(context.Context, []int) (map[int]int, error) {
			c.RemoveTags("2")
			return rows, nil
		})
		require.NoError(t, err)
		assert.Equal(t, rows, values)
		assert.ElementsMatch(t, []int{1, 3}, slices.Collect(c.Keys()))
	})
}

func TestRejectedValueIsHeldOnlyByThoseWhoGetIt(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, journal := cachetest.Journaled(t, cfg)
		l, releases := make(steppedLoader), make(chan func(), 2)
		for range 2 {
			go func() {
				_, release, _ := c.Acquire(t.Context(), 1, l.load)
				releases <- release
			}()
			synctest.Wait()
			c.RemoveTags("1")
		}
		l <- 1
		release := <-releases
		assert.Empty(t, journal.Take())
		release()
		assert.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Rejected)}, journal.Take())
		l <- 2
		(<-releases)()
	})
}

// The removal comes after every check that is made without the shard's lock.
func TestStoreThatWaitsForItsShardSeesARemoval(t *testing.T) {
	for name, store := range map[string]func(*cachetest.Cache){
		"load":    func(c *cachetest.Cache) { _, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(1, nil)) },
		"Restore": func(c *cachetest.Cache) { assert.NoError(t, c.Restore(snapshotOf(t, map[int]int{1: 1}))) },
	} {
		var c *cachetest.Cache
		c = cachetest.Build(t, cachetest.Config{Capacity: 10, Tags: func(key, value int) []string {
			shard := shardlru.ShardOf(c, key)
			shard.Lock()
			go func() {
				defer shard.Unlock()
				awaitLockWaiter()
				shardlru.LogRemoval(c, "1")
			}()
			return tagDigits(key, value)
		}})
		store(c)
		assert.False(t, c.Contains(1), name)
	}
}

// awaitLockWaiter returns once some goroutine waits for a lock of a cache. It is not for
// parallel tests.
func awaitLockWaiter() {
	for stacks := make([]byte, 1<<20); !bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("spin.(*Mutex).wait")); {
		time.Sleep(time.Millisecond)
	}
}

// onEnd is an empty reader that calls a function.
type onEnd func()

func (f onEnd) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestRestoreLeavesOutTheTagsThatAreRemovedWhileItRuns(t *testing.T) {
	taggedBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		c.RemoveTags("2")
		saved := snapshotOf(t, map[int]int{1: 1, 2: 2, 3: 31})
		require.NoError(t, c.Restore(io.MultiReader(saved, onEnd(func() { c.RemoveTags("1") }))))
		assert.Equal(t, []int{2}, slices.Collect(c.Keys()))
	})
}

func TestRestoreReadsTheRemovalsBeforeItLocksAShard(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 10, Tags: tagDigits})
	shard := shardlru.ShardOf(c, 1)
	var rescue *time.Timer
	require.NoError(t, c.Restore(io.MultiReader(snapshotOf(t, map[int]int{1: 1}), onEnd(func() {
		c.RemoveTags("1")
		shard.Lock()
		rescue = time.AfterFunc(20*time.Second, shard.Unlock)
	}))))
	require.True(t, rescue.Stop(), "it waited for the shard")
	shard.Unlock()
}

func TestForecastHearsOfRemovedTags(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 400, Tags: tagDigits, Forecast: true})
	for range 20 {
		for key := range 600 {
			c.GetOrAdd(key/2, 1)
		}
		c.RemoveTags("1")
	}
	for _, estimate := range c.Forecast() {
		assert.InDelta(t, 0.5, estimate.HitRatio, 0.05, "only a key's second lookup hits, at any capacity")
	}
}

// Each page shows two rows, and its value holds the versions that its loader read.
func TestNoReadIsStaleUnderConstantRemovals(t *testing.T) {
	t.Parallel()
	const rows, pages, bits = 8, 24, 15
	rowsOf := func(page int) [2]int { return [2]int{page % rows, page / 3} }
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.RefreshAfter = pages-4, time.Millisecond
		cfg.Tags = func(page, _ int) []string {
			return []string{strconv.Itoa(rowsOf(page)[0]), strconv.Itoa(rowsOf(page)[1])}
		}
		c := cachetest.Build(t, cfg)
		defer func() { require.NoError(t, c.Shutdown(t.Context())) }()
		var written, invalidated [rows]atomic.Int64
		var writing [rows]sync.Mutex
		load := func(_ context.Context, page int) (int, error) {
			defer runtime.Gosched()
			return int(written[rowsOf(page)[0]].Load()<<bits | written[rowsOf(page)[1]].Load()), nil
		}
		cachetest.Together(6, func(int) {
			for range cachetest.Sized(4000, 400) {
				page := rand.IntN(pages)
				first, second := rowsOf(page)[0], rowsOf(page)[1]
				if rand.IntN(4) == 0 {
					writing[first].Lock()
					version := written[first].Add(1)
					c.RemoveTags(strconv.Itoa(first))
					invalidated[first].Store(version)
					writing[first].Unlock()
				}
				wantFirst, wantSecond := invalidated[first].Load(), invalidated[second].Load()
				value, err := c.GetOrLoad(t.Context(), page, load)
				if int64(value>>bits) < wantFirst || int64(value%(1<<bits)) < wantSecond {
					err = errors.Join(err, errors.New("a page shows a row that was invalidated"))
				}
				if !assert.NoError(t, err) {
					return
				}
			}
		})
	})
}

func TestTagsThatNeverComeAgainAreNotKeptBesideAHungLoad(t *testing.T) {
	cachetest.SkipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{Capacity: 100, Tags: func(key, _ int) []string { return []string{strconv.Itoa(key)} }})
		hung := make(steppedLoader)
		go func() { _, _ = c.GetOrLoad(t.Context(), -1, hung.load) }()
		synctest.Wait()
		before := cachetest.LiveHeap()
		for key := range 1_000_000 {
			c.Add(key, 1)
			c.RemoveTags(strconv.Itoa(key - key%2)) // the other half are evicted
		}
		assert.Less(t, cachetest.LiveHeap()-before, int64(256<<10))
		hung <- 1
		synctest.Wait()
		assert.False(t, c.Contains(-1), "the log no longer tells whether its tag was removed")
	})
}

func BenchmarkRemoveTags(b *testing.B) {
	for _, entries := range []int{10_000, 1_000_000} {
		cfg := cachetest.Config{Capacity: int64(entries), Policy: shardlru.Adaptive()}
		fill := func() (*cachetest.Cache, int64) {
			before, c := cachetest.LiveHeap(), cachetest.Build(b, cfg)
			cachetest.AddRange(c, 0, entries)
			return c, cachetest.LiveHeap() - before
		}
		_, untagged := fill()
		cfg.Tags = func(key, _ int) []string { return []string{strconv.Itoa(key / 5)} }
		c, tagged := fill()
		b.Run("5 of "+strconv.Itoa(entries), func(b *testing.B) {
			var took time.Duration
			for b.Loop() {
				group := rand.IntN(entries / 5)
				tag, start := strconv.Itoa(group), time.Now()
				c.RemoveTags(tag)
				took += time.Since(start)
				cachetest.AddRange(c, 5*group, 5*group+5)
			}
			b.ReportMetric(float64(took)/float64(b.N), "ns/op")
			b.ReportMetric(float64(tagged-untagged)/float64(entries), "tag-B/entry")
		})
	}
}
