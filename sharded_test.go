package shardlru

import (
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryMethodOfAZeroCacheSaysToCallNew(t *testing.T) {
	for _, c := range []any{new(Cache[int, int]), new(Cache[string, int]), new(Cache[[3]float32, int])} {
		for i := range reflect.TypeOf(c).NumMethod() {
			method := reflect.ValueOf(c).Method(i)
			args := make([]reflect.Value, method.Type().NumIn())
			for n := range args {
				args[n] = reflect.Zero(method.Type().In(n))
			}
			require.PanicsWithValue(t, notMade, func() { method.Call(args) }, reflect.TypeOf(c).Method(i).Name)
		}
	}
	require.PanicsWithValue(t, notMade, func() { GetBytes(new(Cache[string, int]), nil) })
}

func TestMust(t *testing.T) {
	require.EqualValues(t, 3, Must(New(intConfig{Capacity: 3})).Capacity())
	require.PanicsWithError(t, "shardlru: Capacity must be positive, got 0", func() { Must(New(intConfig{})) })
}

func TestGetBytesAllocatesNothing(t *testing.T) {
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		c := build(t, retyped[string, int](cfg))
		for _, n := range []int{0, 1, 33, 4000} {
			key := strings.Repeat("k", n)
			c.Add(key, n)
			var got int
			var hit, longerHit bool
			require.Zero(t, testing.AllocsPerRun(10, func() {
				var buffer [4096]byte // it must stay on the stack
				copy(buffer[:], key)
				got, hit = GetBytes(c, buffer[:n])
				_, longerHit = GetBytes(c, buffer[:n+1])
			}))
			require.Equal(t, []any{n, true, false}, []any{got, hit, longerHit})
		}
	})
}

func TestGetBytesGivesAHasherACopy(t *testing.T) {
	var kept string
	c := build(t, Config[string, int]{Capacity: 1, Hasher: func(key string) uint64 { kept = key; return 0 }})
	c.Add("key", 1)
	key := []byte("key")
	_, ok := GetBytes(c, key)
	clear(key)
	require.True(t, ok)
	require.Equal(t, "key", kept)
}
