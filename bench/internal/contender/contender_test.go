package contender_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/phuslu/lru.clocking.func1.1"))
}

func open[K contender.Key](t *testing.T, newCache contender.Maker[K], s contender.Spec) contender.Cache[K] {
	t.Helper()
	c, err := newCache(s)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

func TestSynchronousWritesAreVisibleAtOnce(t *testing.T) {
	specs := []contender.Spec{{Name: contender.Xsync}}
	for _, name := range []contender.Name{contender.Otter, contender.Theine, contender.Phuslu} {
		specs = append(specs, contender.Spec{Name: name, Feature: contender.TTL})
	}
	for _, name := range contender.Replayed {
		specs = append(specs, contender.Spec{Name: name})
	}
	for _, feature := range []contender.Feature{contender.TTL, contender.RecordStats, contender.Forecast, contender.OnEvict, contender.GetOrLoad} {
		specs = append(specs, contender.Spec{Name: contender.Adaptive, Feature: feature})
	}
	for _, spec := range specs {
		t.Run(spec.Label(), func(t *testing.T) {
			spec.Capacity, spec.Synchronous = 1024, true
			c := open(t, contender.NewString, spec)
			_, ok := c.Get("a")
			assert.False(t, ok)
			c.Add("a", 7)
			v, ok := c.Get("a")
			assert.True(t, ok)
			assert.EqualValues(t, 7, v)
			assert.Equal(t, 1, c.Len())
		})
	}
}

func TestCapacityMeansTheSameForAll(t *testing.T) {
	const entries = 1024
	for _, name := range contender.Replayed {
		for _, weight := range []int64{0, 10} {
			if weight != 0 && !name.Weighs() {
				continue
			}
			c := open(t, contender.NewUint64, contender.Spec{Name: name, Capacity: entries * max(weight, 1), MeanWeight: weight, Synchronous: true})
			for k := range uint64(8 * entries) {
				c.Add(k+1, 10)
			}
			c.Settle()
			assert.InDelta(t, entries, c.Len(), entries/10, "%s, weight %d", name, weight)
		}
	}
}

func TestSnapshotsRoundTrip(t *testing.T) {
	for _, name := range []contender.Name{contender.LRU, contender.Otter} {
		spec := contender.Spec{Name: name, Capacity: 10}
		from, to := open(t, contender.NewUint64, spec), open(t, contender.NewUint64, spec)
		from.Add(1, 2)
		from.Settle()
		var snapshot bytes.Buffer
		require.NoError(t, from.Save(&snapshot))
		require.NoError(t, to.Restore(&snapshot))
		v, _ := to.Get(1)
		assert.EqualValues(t, 2, v, name)
	}
}

func TestUnknownNameIsAnError(t *testing.T) {
	_, err := contender.NewUint64(contender.Spec{Name: "memcached", Capacity: 1})
	assert.EqualError(t, err, `no cache is named "memcached"`)
}
