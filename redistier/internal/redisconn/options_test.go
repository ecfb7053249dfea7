package redisconn

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

// The tests that need a server are in package redistier, and go through the cache.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// When a new version of rueidis fails this test, read what it does with the new
// field, and add that to one of the lists in options.go.
func TestEveryOptionIsInExactlyOneList(t *testing.T) {
	all := slices.Collect(maps.Keys(maps.Collect(fields(new(rueidis.ClientOption)))))
	assert.ElementsMatch(t, all, slices.Concat(supported, ignored, slices.Collect(maps.Keys(refused))))
}

// optionsWith returns valid options, in which the named field is also set.
func optionsWith(name string) rueidis.ClientOption {
	opt := rueidis.ClientOption{InitAddress: []string{"redis:6379"}}
	switch value := maps.Collect(fields(&opt))[name]; value.Kind() {
	case reflect.Func:
		value.Set(reflect.MakeFunc(value.Type(), nil))
	case reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
	case reflect.Pointer:
		value.Set(reflect.New(value.Type().Elem()))
	case reflect.Struct:
		value.FieldByName("Timeout").SetInt(1)
	case reflect.Bool:
		value.SetBool(true)
	case reflect.String:
		value.SetString("set")
	default:
		value.SetInt(1)
	}
	return opt
}

func TestCheckOptionsRefusesByName(t *testing.T) {
	for name, why := range refused {
		assert.EqualError(t, CheckOptions(optionsWith(name)), "redistier: Redis."+name+" must not be set: "+why)
	}
	for _, name := range slices.Concat(supported, ignored) {
		assert.NoError(t, CheckOptions(optionsWith(name)))
	}

	var opt rueidis.ClientOption
	opt.Dialer.Deadline, opt.Sentinel.Dialer.Deadline = time.Now(), time.Now()
	opt.Sentinel.TopologyRefreshInterval, opt.ClusterOption.ShardsRefreshInterval = -1, -1
	for _, name := range []string{
		"InitAddress", "Dialer.Deadline", "Sentinel.Dialer.Deadline", "Sentinel.TopologyRefreshInterval", "ClusterOption.ShardsRefreshInterval",
	} {
		assert.ErrorContains(t, CheckOptions(opt), "Redis."+name)
	}
}
