package shardlru_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/internal/test/modeltest"
)

func TestCacheMatchesModel(t *testing.T) {
	t.Parallel()
	layouts := map[string]shardlru.Config[int, modeltest.Value]{
		"one shard":     {Shards: 1},
		"many shards":   {Shards: 4},
		"constant hash": {Shards: 4, Hasher: func(int) uint64 { return 7 }},
	}
	for _, policy := range modeltest.Policies {
		for name, cfg := range layouts {
			t.Run(fmt.Sprintf("%v/%s", policy, name), func(t *testing.T) {
				rapid.Check(t, func(t *rapid.T) {
					rapid.SyncTest(t, func(t *rapid.T) { newTwin(t, policy, cfg).run() })
				})
			})
		}
	}
}

// A twin does each operation to a cache and to its model.
type twin struct {
	t   *rapid.T
	c   *shardlru.Cache[int, modeltest.Value]
	m   *modeltest.Model
	cfg shardlru.Config[int, modeltest.Value]

	stats   shardlru.Stats
	missing map[int]remembered
	grace   time.Duration // how long an expired entry may stay
	lastID  int
}

// remembered is an absence or an error that the cache keeps for a time.
type remembered struct {
	err   error
	until time.Duration
}

// The durations are multiples of one step, so that time often stops on a deadline.
const modelStep = 300 * time.Millisecond

var (
	anyKey      = rapid.IntRange(0, modeltest.Keys-1)
	anyCapacity = rapid.SampledFrom([]int64{6, 10, 4, 1, 2, 3, 25, shardlru.Unbounded})
	anyWeight   = rapid.SampledFrom([]int64{1, 2, 3, 1, 2, 4, 6, 10, 11, 0, -5})
	anyTTL      = rapid.SampledFrom([]time.Duration{shardlru.Forever, modelStep, 2 * modelStep, 9 * modelStep, time.Hour, 1, 0, -1})
	anyLimit    = rapid.SampledFrom([]time.Duration{0, 0, 2 * modelStep, 12 * modelStep})
	anyPause    = rapid.SampledFrom([]time.Duration{modelStep, 1, modelStep - 1, 2 * modelStep, 9 * modelStep})
	anyOutcome  = rapid.SampledFrom([]error{nil, nil, shardlru.ErrNotFound, cachetest.ErrBackend})
)

func newTwin(t *rapid.T, policy modeltest.Policy, cfg shardlru.Config[int, modeltest.Value]) *twin {
	cfg.Policy, cfg.Capacity, cfg.RecordStats = policy.Policy, anyCapacity.Draw(t, "Capacity"), true
	cfg.Forecast = rapid.IntRange(0, 3).Draw(t, "Forecast") == 3
	if rapid.Bool().Draw(t, "weighted") {
		cfg.Weigher = func(_ int, v modeltest.Value) int64 { return v.Weight }
	}
	if rapid.Bool().Draw(t, "timed") {
		cfg.TTL, cfg.IdleTTL = anyLimit.Draw(t, "TTL"), anyLimit.Draw(t, "IdleTTL")
		cfg.RefreshAfter, cfg.NotFoundTTL = anyLimit.Draw(t, "RefreshAfter"), anyLimit.Draw(t, "NotFoundTTL")
		cfg.ErrorTTL = anyLimit.Draw(t, "ErrorTTL")
		if cfg.TTL == 0 && rapid.Bool().Draw(t, "TTLFunc") {
			cfg.TTLFunc = func(_ int, v modeltest.Value) time.Duration { return v.TTL }
		}
	}
	if rapid.Bool().Draw(t, "Tags") {
		cfg.Tags = modelTags
	}
	if start := time.Now(); rapid.Bool().Draw(t, "Now") {
		cfg.Now = func() time.Time { return time.Time{}.Add(time.Since(start)) }
	}
	if cfg.Shards > 1 {
		policy.K = 0
	}
	m := &modeltest.Model{
		Fatalf: t.Fatalf, Policy: policy, Weighted: cfg.Weigher != nil, Capacity: cfg.Capacity,
		IdleTTL: cfg.IdleTTL, RefreshAfter: cfg.RefreshAfter,
	}
	cfg.OnEvict = m.OnEvict
	return &twin{t: t, c: cachetest.Build(t, cfg), m: m, cfg: cfg, missing: map[int]remembered{}, grace: 2 * time.Second}
}

func (w *twin) run() {
	// An operation is listed as often as it should come up.
	ops := rapid.SampledFrom([]func(key int){
		w.add, w.get, w.add, w.get, w.add, w.add, w.getOrAdd, w.compute, w.getOrLoad, w.pause, w.add, w.get,
		w.addWithTTL, w.setTTL, w.remove, w.getOrLoad, w.getOrLoadMany, w.acquire, w.refresh, w.pause, w.rare,
		w.swap, w.take, w.compute, w.removeTags,
	})
	w.t.Repeat(map[string]func(*rapid.T){
		"operate": func(t *rapid.T) { ops.Draw(t, "op")(anyKey.Draw(t, "key")) },
		"":        func(*rapid.T) { w.check() },
	})
	w.m.CheckLoops(w.c)
	w.c.Clear()
	w.m.Clear()
	w.check()
}

func (w *twin) check() {
	synctest.Wait()
	w.m.Check(w.c, w.grace)
	w.stats.Evictions, w.stats.Expirations, w.stats.Rejections = w.m.Left[shardlru.Evicted], w.m.Left[shardlru.Expired], w.m.Left[shardlru.Rejected]
	w.stats.Removals = w.m.Left[shardlru.Removed]
	w.same(w.stats, w.c.Stats())
	for key := range modeltest.Keys {
		var want time.Duration
		if e := w.m.Live(key); e != nil && e.Deadline == shardlru.Forever {
			want = shardlru.Forever
		} else if e != nil {
			want = e.Deadline - w.m.Now
		}
		if left, ok := w.c.TTL(key); left != want || ok != (want > 0) {
			w.t.Fatalf("TTL(%d) = %v, %v; want %v", key, left, ok, want)
		}
	}
}

func (w *twin) same(want, got any) {
	if want != got {
		w.t.Helper()
		w.t.Fatalf("got %+v, want %+v", got, want)
	}
}

type answer struct {
	value modeltest.Value
	ok    bool
}

func answerOf(value modeltest.Value, ok bool) answer { return answer{value, ok} }

func (w *twin) value() modeltest.Value {
	w.lastID++
	return modeltest.Value{ID: w.lastID, Weight: anyWeight.Draw(w.t, "weight"), TTL: anyTTL.Draw(w.t, "ttl")}
}

// stored, removed and lookedUp change only the model.

func (w *twin) stored(key int, value modeltest.Value) (evicted bool) {
	delete(w.missing, key)
	switch {
	case w.cfg.TTLFunc != nil:
		return w.m.Add(key, value, value.TTL)
	case w.cfg.TTL != 0:
		return w.m.Add(key, value, w.cfg.TTL)
	}
	return w.m.Add(key, value, shardlru.Forever)
}

func (w *twin) removed(key int) bool {
	delete(w.missing, key)
	return w.m.Remove(key)
}

func (w *twin) lookedUp(key int) answer {
	got := answerOf(w.m.Get(key))
	if got.ok {
		w.stats.Hits++
		if w.m.Live(key).Stale <= w.m.Now {
			w.stats.StaleHits++
		}
	} else {
		w.stats.Misses++
	}
	return got
}

func (w *twin) add(key int) {
	value := w.value()
	evicted := w.c.Add(key, value)
	w.same(w.stored(key, value), evicted)
}

func (w *twin) addWithTTL(key int) {
	value := w.value()
	evicted := w.c.AddWithTTL(key, value, value.TTL)
	delete(w.missing, key)
	w.same(w.m.Add(key, value, value.TTL), evicted)
}

func (w *twin) get(key int) { w.same(w.lookedUp(key), answerOf(w.c.Get(key))) }

func (w *twin) remove(key int) {
	removed := w.c.Remove(key)
	w.same(w.removed(key), removed)
}

// modelTags gives a value up to three tags, of which two may be the same.
func modelTags(key int, v modeltest.Value) []string {
	return []string{strconv.Itoa(v.ID % 5), strconv.Itoa(key % 3), strconv.Itoa(key)}[:v.ID%4]
}

func (w *twin) removeTags(key int) {
	tags := []string{strconv.Itoa(key), strconv.Itoa(key % 5)}
	removed := w.c.RemoveTags(tags...)
	for k := range modeltest.Keys {
		value, ok := w.m.Peek(k)
		if ok && w.cfg.Tags != nil && slices.ContainsFunc(modelTags(k, value), func(tag string) bool { return slices.Contains(tags, tag) }) {
			w.removed(k)
			removed--
		}
	}
	w.same(0, removed)
}

func (w *twin) swap(key int) {
	value := w.value()
	w.same(answerOf(w.m.Peek(key)), answerOf(w.c.Swap(key, value)))
	w.stored(key, value)
}

func (w *twin) take(key int) {
	w.same(answerOf(w.m.Peek(key)), answerOf(w.c.Take(key)))
	w.removed(key)
}

func (w *twin) getOrAdd(key int) {
	value := w.value()
	got, want := answerOf(w.c.GetOrAdd(key, value)), w.lookedUp(key)
	if !want.ok {
		want.value = value
		w.stored(key, value)
	}
	w.same(want, got)
}

func (w *twin) compute(key int) {
	value, op, calls := w.value(), rapid.SampledFrom([]shardlru.Op{shardlru.Store, shardlru.StoreKeepTTL, shardlru.Keep, shardlru.Delete}).Draw(w.t, "Op"), 0
	got := answerOf(w.c.Compute(key, func(old modeltest.Value, found bool) (modeltest.Value, shardlru.Op) {
		calls++
		w.same(answerOf(w.m.Peek(key)), answer{old, found})
		return value, op
	}))
	switch e := w.m.Live(key); {
	case op == shardlru.StoreKeepTTL && e != nil:
		left := shardlru.Forever
		if e.Ceiling != shardlru.Forever {
			left = e.Ceiling - w.m.Now
		}
		w.m.Add(key, value, left)
	case op == shardlru.Store || op == shardlru.StoreKeepTTL:
		w.stored(key, value)
	case op == shardlru.Delete:
		w.removed(key)
	}
	w.same(1, calls)
	w.same(answerOf(w.m.Peek(key)), got)
}

func (w *twin) setTTL(key int) {
	ttl, e := anyTTL.Draw(w.t, "ttl"), w.m.Live(key)
	w.same(e != nil, w.c.SetTTL(key, ttl))
	switch {
	case e == nil:
	case ttl <= 0:
		w.m.Drop(e, shardlru.Expired)
	default:
		e.Ceiling = w.m.After(ttl)
		e.Deadline = min(e.Ceiling, w.m.After(w.cfg.IdleTTL))
	}
}

func (w *twin) pause(int) {
	d := anyPause.Draw(w.t, "pause")
	time.Sleep(d)
	w.m.Now += d
}

// needsLoad reports whether a loading call that has looked key up runs its loader.
func (w *twin) needsLoad(key int) bool {
	if e := w.m.Live(key); e != nil {
		return e.Stale <= w.m.Now && w.grace != shardlru.Forever
	}
	return w.missing[key].until <= w.m.Now
}

// loaded applies the result of a load or refresh of one key to the model.
func (w *twin) loaded(key int, value modeltest.Value, err error) {
	if w.stats.Loads++; errors.Is(err, cachetest.ErrBackend) {
		w.stats.LoadErrors++
	}
	switch e := w.m.Live(key); {
	case err == nil:
		w.stored(key, value)
	case errors.Is(err, shardlru.ErrNotFound):
		w.removed(key)
		w.missing[key] = remembered{err, w.m.Now + w.cfg.NotFoundTTL}
	case e == nil && w.cfg.ErrorTTL > 0 && (w.needsLoad(key) || !errors.Is(w.missing[key].err, shardlru.ErrNotFound)):
		w.missing[key] = remembered{err, w.m.Now + w.cfg.ErrorTTL}
	}
}

func (w *twin) getOrLoad(key int) {
	w.loadWith(key, func(value modeltest.Value, outcome error) (modeltest.Value, error) {
		return w.c.GetOrLoad(context.Background(), key, func(context.Context, int) (modeltest.Value, error) { return value, outcome })
	})
}

func (w *twin) acquire(key int) {
	w.loadWith(key, func(value modeltest.Value, outcome error) (modeltest.Value, error) {
		held := make(chan struct{}) // a refresh waits, as the model knows no holds
		defer close(held)
		hit := w.c.Contains(key)
		got, release, err := w.c.Acquire(context.Background(), key, func(context.Context, int) (modeltest.Value, error) {
			if hit {
				<-held
			}
			return value, outcome
		})
		release()
		return got, err
	})
}

func (w *twin) refresh(key int) {
	value, outcome := w.value(), anyOutcome.Draw(w.t, "outcome")
	got, err := w.c.Refresh(context.Background(), key, func(context.Context, int) (modeltest.Value, error) { return value, outcome })
	w.same(outcome, err)
	w.same(outcome == nil, got == value)
	w.loaded(key, value, outcome)
}

// getOrLoadMany asks for key twice, and for any keys that need no load.
func (w *twin) getOrLoadMany(key int) {
	keys, want := []int{key, key}, map[int]modeltest.Value{}
	for _, other := range rapid.SliceOfNDistinct(anyKey, 0, 3, rapid.ID).Draw(w.t, "others") {
		if other != key && !w.needsLoad(other) && !errors.Is(w.missing[other].err, cachetest.ErrBackend) {
			keys = slices.Insert(keys, len(keys)-2, other)
			if hit := w.lookedUp(other); hit.ok {
				want[other] = hit.value
			} else {
				w.stats.Remembered++
			}
		}
	}
	w.loadWith(key, func(value modeltest.Value, outcome error) (modeltest.Value, error) {
		got, err := w.c.GetOrLoadMany(context.Background(), keys, func(context.Context, []int) (map[int]modeltest.Value, error) {
			switch {
			case errors.Is(outcome, shardlru.ErrNotFound):
				return nil, nil
			case outcome != nil:
				return nil, outcome
			}
			return map[int]modeltest.Value{key: value}, nil
		})
		loaded, ok := got[key]
		delete(got, key)
		w.same(true, maps.Equal(want, got))
		if !ok && err == nil {
			err = shardlru.ErrNotFound
		}
		return loaded, err
	})
}

func (w *twin) loadWith(key int, call func(modeltest.Value, error) (modeltest.Value, error)) {
	value, outcome := w.value(), anyOutcome.Draw(w.t, "outcome")
	got, err := call(value, outcome)
	synctest.Wait()
	old, loads := w.lookedUp(key), w.needsLoad(key)
	switch {
	case old.ok:
		w.same(answer{old.value, true}, answer{got, err == nil})
	case !loads:
		require.ErrorIs(w.t, err, w.missing[key].err)
	case outcome != nil:
		require.ErrorIs(w.t, err, outcome)
	default:
		w.same(answer{value, true}, answer{got, err == nil})
	}
	if !loads {
		if !old.ok {
			w.stats.Remembered++
		}
		return
	}
	if old.ok { // a refresh, which pauses if it fails
		w.m.Live(key).Stale = w.m.Now + max(min(w.cfg.RefreshAfter, 5*time.Second), w.cfg.ErrorTTL)
		if w.stats.Refreshes++; errors.Is(outcome, cachetest.ErrBackend) {
			w.stats.RefreshErrors++
		}
	}
	w.loaded(key, value, outcome)
}

// rare does one of the operations on the whole cache.
func (w *twin) rare(key int) {
	switch rapid.SampledFrom([]string{"Resize", "All", "RemoveFunc", "RemoveKeys", "Cleanup", "Resize", "Clear", "Close"}).Draw(w.t, "rare") {
	case "Resize":
		capacity := anyCapacity.Draw(w.t, "capacity")
		require.NoError(w.t, w.c.Resize(capacity))
		w.m.Resize(capacity)
	case "All":
		w.m.CheckLoops(w.c)
	case "RemoveFunc":
		n := w.c.RemoveFunc(func(k int, v modeltest.Value) bool {
			w.same(answerOf(w.m.Peek(k)), answer{v, true})
			return k%3 == key%3
		})
		for k := key % 3; k < modeltest.Keys; k += 3 {
			if w.m.Remove(k) {
				n--
			}
		}
		w.same(0, n)
	case "RemoveKeys":
		n := w.c.RemoveKeys(func(k int) bool { return k%3 == key%3 })
		for k := key % 3; k < modeltest.Keys; k += 3 {
			if w.removed(k) {
				n--
			}
		}
		w.same(0, n)
	case "Cleanup":
		w.c.Cleanup()
		w.m.Check(w.c, 0)
	case "Clear":
		w.c.Clear()
		w.m.Clear()
		clear(w.missing)
	case "Close":
		w.c.Close()
		w.grace = shardlru.Forever
	}
}
