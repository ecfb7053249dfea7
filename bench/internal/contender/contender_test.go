package contender

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/phuslu/lru.clocking.func1.1"))
}

func open[K Key](t *testing.T, s Spec) Cache[K] {
	t.Helper()
	c, err := New[K](s)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

func TestSynchronousWritesAreVisibleAtOnce(t *testing.T) {
	specs := []Spec{{Name: Xsync}, {Name: Otter, Feature: TTL}, {Name: Theine, Feature: TTL}, {Name: Phuslu, Feature: TTL}}
	for _, name := range Replayed {
		specs = append(specs, Spec{Name: name})
	}
	for _, feature := range []Feature{TTL, RecordStats, Forecast, OnEvict, GetOrLoad} {
		specs = append(specs, Spec{Name: Adaptive, Feature: feature})
	}
	for _, spec := range specs {
		t.Run(spec.Label(), func(t *testing.T) {
			spec.Capacity, spec.Synchronous = 1024, true
			c := open[string](t, spec)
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
	for _, name := range Replayed {
		for _, weight := range []int64{0, 10} {
			if weight != 0 && !name.Weighs() {
				continue
			}
			c := open[uint64](t, Spec{Name: name, Capacity: entries * max(weight, 1), MeanWeight: weight, Synchronous: true})
			for k := range uint64(8 * entries) {
				c.Add(k+1, 10)
			}
			c.Settle()
			assert.InDelta(t, entries, c.Len(), entries/10, "%s, weight %d", name, weight)
		}
	}
}

func TestSnapshotsRoundTrip(t *testing.T) {
	for _, name := range []Name{LRU, Otter} {
		from, to := open[uint64](t, Spec{Name: name, Capacity: 10}), open[uint64](t, Spec{Name: name, Capacity: 10})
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
	_, err := New[uint64](Spec{Name: "memcached", Capacity: 1})
	assert.EqualError(t, err, `no cache is named "memcached"`)
}
