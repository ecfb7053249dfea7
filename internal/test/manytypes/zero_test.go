package manytypes

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestEveryMethodOfAZeroCacheSaysToCallNew(t *testing.T) {
	const notMade = "shardlru: the zero Cache cannot be used; call New to make one"
	for _, c := range []any{new(cachetest.Cache), new(shardlru.Cache[string, string]), new(shardlru.Cache[digest, int])} {
		for i := range reflect.TypeOf(c).NumMethod() {
			method := reflect.ValueOf(c).Method(i)
			args := make([]reflect.Value, method.Type().NumIn())
			for n := range args {
				args[n] = reflect.Zero(method.Type().In(n))
			}
			if method.Type().IsVariadic() {
				args = args[:len(args)-1]
			}
			require.PanicsWithValue(t, notMade, func() { method.Call(args) }, reflect.TypeOf(c).Method(i).Name)
		}
	}
	require.PanicsWithValue(t, notMade, func() { shardlru.GetBytes(new(shardlru.Cache[string, string]), nil) })
}
