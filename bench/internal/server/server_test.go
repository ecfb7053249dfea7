package server

import (
	"context"
	"io"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/maypok86/otter/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func named(name string) Workload {
	return All[slices.IndexFunc(All, func(w Workload) bool { return w.Name == name })]
}

func TestWarmCachesMissOnlyWhenTheKeysDoNotFit(t *testing.T) {
	const capacity = 500
	for _, w := range slices.Concat(All, Timed) {
		t.Run(w.Name, func(t *testing.T) {
			start := w.Prepare(capacity)
			for _, name := range Contenders {
				s, err := start(contender.Spec{Name: name}, 2)
				if !w.Supports(name) {
					assert.EqualError(t, err, "theine cannot run the workload "+w.Name)
					continue
				}
				require.NoError(t, err, name)
				before := s.Misses()
				require.NoError(t, s.Step(t.Context()), name)
				if misses := s.Misses() - before; w.OnlyHits() || w.call == compute {
					assert.Zero(t, misses, name)
				} else if w.expiry != shortTTL && w.expiry != randomTTL { // their misses follow the machine's speed
					assert.Positive(t, misses, name)
					assert.Less(t, misses, uint64(workload.Batch*3/4), name)
				}
				s.Close()
			}
		})
	}
}

func TestOursAndOtterHaveTheSameFeaturesOn(t *testing.T) {
	type features struct {
		afterWrite, afterUse, stats bool
		weight                      int64
	}
	loading := features{afterWrite: true, stats: true}
	want := map[string]features{"load-hot": loading, "load-wide": loading, "load-many": loading, "idle-ttl": {afterUse: true}, "weighted": {weight: 3}}
	loading.weight = 3
	want["readme-hot"], want["readme-wide"] = loading, loading
	spec, value := contender.Spec{Name: contender.Adaptive, Capacity: 100, Shards: 2}, make([]byte, 3)
	for _, w := range All {
		config, life := blobs.ourConfig(w, spec), ttl
		if w.expiry == production {
			life = productionTTL
		}
		got := features{afterWrite: config.TTL == life, afterUse: config.IdleTTL == ttl, stats: config.RecordStats}
		if config.Weigher != nil {
			got.weight = config.Weigher("", value)
		}
		assert.Equal(t, want[w.Name], got, w.Name)
		assert.Equal(t, shardlru.Adaptive(), config.Policy)
		assert.Equal(t, 2, config.Shards)

		options := blobs.otterOptions(w, spec)
		got = features{stats: options.StatsRecorder != nil}
		if expiry := options.ExpiryCalculator; expiry != nil {
			got.afterUse = expiry.ExpireAfterRead(otter.Entry[string, []byte]{ExpiresAtNano: int64(time.Second)}) == ttl
			got.afterWrite = !got.afterUse && expiry.ExpireAfterCreate(otter.Entry[string, []byte]{}) == life
		}
		if options.Weigher != nil {
			got.weight = int64(options.Weigher("", value))
		}
		assert.Equal(t, want[w.Name], got, w.Name)
		assert.Equal(t, config.Capacity, int64(options.MaximumSize)+int64(options.MaximumWeight))
	}
}

func TestComputeAddsOne(t *testing.T) {
	for _, name := range []contender.Name{contender.Adaptive, contender.Otter} {
		c, err := counters.newCache(named("compute"), contender.Spec{Name: name, Capacity: 10})
		require.NoError(t, err)
		_, err = c.serve(t.Context(), compute, []string{"a", "b", "a"})
		require.NoError(t, err)
		assert.Equal(t, 3, c.compute("a"), name)
		c.close()
	}
}

func TestStepsCycleOverTheSequenceInBatches(t *testing.T) {
	sequence := workload.Every(2 * workload.Batch)
	var seen []uint32
	var err error
	sizes := map[int]int{}
	s := cache[uint32, int]{loadMany: func(_ context.Context, keys []uint32) (map[uint32]int, error) {
		seen, sizes[len(keys)] = append(seen, keys...), sizes[len(keys)]+1
		return nil, err
	}}.server(named("load-many"), sequence)
	require.NoError(t, s.Step(t.Context()))
	require.NoError(t, s.Step(t.Context()))
	require.NoError(t, s.Step(t.Context()))
	assert.Equal(t, append(sequence, sequence[:workload.Batch]...), seen)
	assert.Equal(t, map[int]int{16: 3 * workload.Batch / 16}, sizes)

	err = io.EOF
	assert.ErrorIs(t, s.Step(t.Context()), io.EOF)
}

func TestSizesFollowTheCapacity(t *testing.T) {
	for name, want := range map[string][2]int64{
		"load-hot": {65_536, 32_768}, "load-wide": {65_536, 1 << 20}, "weighted": {128 << 20, 1 << 20}, "small-cache": {300, 1200},
	} {
		for _, scale := range []int{1, 10} {
			w, capacity := named(name), scale*workload.Capacity
			assert.Equal(t, want[0]*int64(scale), w.bound(capacity), name)
			assert.EqualValues(t, want[1]*int64(scale), w.distinct(capacity), name)
		}
	}
	assert.Contains(t, named("weighted").Describe(workload.Capacity), "128 MiB")
	assert.Contains(t, named("small-cache").Describe(workload.Capacity), "capacity 300;")
}

func distinct[K comparable](keys []K) int {
	set := map[K]bool{}
	for _, k := range keys {
		set[k] = true
	}
	return len(set)
}

func TestKeysAndValuesAreAsDescribed(t *testing.T) {
	const n = 5000
	numbers := append(workload.Every(n), 0, 1)
	for _, count := range []int{
		distinct(pointers.keys(numbers)), distinct(structKeys.keys(numbers)), distinct(digestKeys.keys(numbers)), distinct(largeValues.keys(numbers)),
	} {
		assert.Equal(t, n, count)
	}
	var lengths []int
	total := 0
	for _, key := range blobs.keys(numbers) {
		require.Len(t, key, 18)
		lengths, total = append(lengths, len(blob(key))), total+len(blob(key))
	}
	assert.Equal(t, []int{64, 8 << 10}, []int{slices.Min(lengths), slices.Max(lengths)})
	assert.InEpsilon(t, meanBlob, total/n, 0.05)
	assert.InEpsilon(t, 100, int(unsafe.Sizeof(medium{})), 0.2)
	assert.InEpsilon(t, 300, int(unsafe.Sizeof(large{})), 0.2)
}

func TestOursAndOtterGiveTimedEntriesTheSameLife(t *testing.T) {
	lives := [][2]time.Duration{{briefTTL, briefTTL}, {10 * time.Millisecond, 210 * time.Millisecond}, {ttl, ttl}, {ttl, ttl}, {6 * ttl, 6 * ttl}, {6 * ttl, 6 * ttl}}
	for i, w := range Timed {
		spec := contender.Spec{Name: contender.Adaptive, Capacity: 100}
		config, options := pointers.ourConfig(w, spec), pointers.otterOptions(w, spec)
		ours := config.TTL + config.IdleTTL
		if config.TTLFunc != nil {
			ours = config.TTLFunc("", nil)
		}
		for _, life := range []time.Duration{ours, options.ExpiryCalculator.ExpireAfterCreate(otter.Entry[string, *medium]{})} {
			assert.True(t, lives[i][0] <= life && life <= lives[i][1], w.Name)
		}
		assert.True(t, config.RecordStats && options.StatsRecorder != nil, w.Name)
		assert.Equal(t, config.RefreshAfter != 0, options.RefreshCalculator != nil, w.Name)
	}
}
