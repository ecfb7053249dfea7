package lru_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru/internal/test/modeltest"
	"github.com/shardlru/shardlru/lru"
)

var (
	anyKey      = rapid.IntRange(0, modeltest.Keys-1)
	anyCapacity = rapid.SampledFrom([]int64{6, 10, 4, 1, 2, 3, 25, lru.Unbounded})
	anyWeight   = rapid.SampledFrom([]int64{1, 2, 3, 1, 2, 4, 6, 10, 11, 0, -5})

	// An operation is listed as often as it should come up.
	anyOp = rapid.SampledFrom([]string{
		"Add", "Get", "Add", "Get", "Add", "Add", "Get", "Add", "Remove", "RemoveOldest", "Resize", "All", "Clear", "Add", "Get",
	})
)

func TestCacheMatchesModel(t *testing.T) {
	for _, policy := range append([]modeltest.Policy{{Policy: lru.LRUK(1), K: 1}}, modeltest.Policies...) {
		t.Run(policy.String(), rapid.MakeCheck(func(t *rapid.T) {
			m := &modeltest.Model{Fatalf: t.Fatalf, Policy: policy, Capacity: anyCapacity.Draw(t, "Capacity")}
			cfg := lru.Config[int, modeltest.Value]{Capacity: m.Capacity, Policy: policy.Policy, OnEvict: m.OnEvict}
			if m.Weighted = rapid.Bool().Draw(t, "weighted"); m.Weighted {
				cfg.Weigher = func(_ int, v modeltest.Value) int64 { return v.Weight }
			}
			c, err := lru.New(cfg)
			require.NoError(t, err)
			id := 0
			t.Repeat(map[string]func(*rapid.T){
				"operate": func(t *rapid.T) { id++; operate(t, c, m, id) },
				"":        func(*rapid.T) { m.Check(c, 0) },
			})
			m.CheckLoops(c)
		}))
	}
}

func operate(t *rapid.T, c *lru.Cache[int, modeltest.Value], m *modeltest.Model, id int) {
	switch key := anyKey.Draw(t, "key"); anyOp.Draw(t, "op") {
	case "Add":
		value := modeltest.Value{ID: id, Weight: anyWeight.Draw(t, "weight")}
		evicted := c.Add(key, value)
		require.Equal(t, m.Add(key, value, modeltest.Forever), evicted)
	case "Get":
		want, wantOK := m.Get(key)
		got, ok := c.Get(key)
		require.Equal(t, wantOK, ok)
		require.Equal(t, want, got)
	case "Remove":
		removed := c.Remove(key)
		require.Equal(t, m.Remove(key), removed)
	case "RemoveOldest":
		some := c.Len() > 0
		oldestKey, oldest, shown := c.Oldest()
		m.Check(c, 0)
		key, value, ok := c.RemoveOldest()
		require.Equal(t, []any{key, value, ok}, []any{oldestKey, oldest, shown})
		require.Equal(t, some, ok)
		if want := m.Victim(nil); want != nil {
			require.Equal(t, want.Key, key)
		}
		if want, _ := m.Peek(key); ok {
			require.Equal(t, want, value)
			require.True(t, m.Remove(key))
		}
	case "Resize":
		capacity := anyCapacity.Draw(t, "capacity")
		require.NoError(t, c.Resize(capacity))
		m.Resize(capacity)
	case "All":
		m.CheckLoops(c)
	case "Clear":
		if key%4 == 3 {
			c.Clear()
			m.Clear()
		}
	}
}

func TestOldestChangesNothing(t *testing.T) {
	for _, policy := range modeltest.Policies {
		victims := func(look bool) (keys []int) {
			c, err := lru.New(lru.Config[int, int]{
				Capacity: 100, Policy: policy.Policy,
				OnEvict: func(key, _ int, _ lru.Reason) { keys = append(keys, key) },
			})
			require.NoError(t, err)
			random := rand.New(rand.NewPCG(1, 2))
			for range 100 {
				c.Add(c.Len(), 0)
			}
			for range 90 {
				key := random.IntN(100)
				if look {
					c.Oldest()
				}
				if c.Remove(key); key%4 == 0 {
					c.RemoveOldest()
				}
			}
			return keys
		}
		require.Equal(t, victims(false), victims(true), policy.String())
	}
}
