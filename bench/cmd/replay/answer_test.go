package main

import (
	"fmt"
	"go/parser"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/memory"
)

func TestTheReportLeadsWithTheAnswer(t *testing.T) {
	loop := strings.Repeat("0 40\n", 10)
	for _, c := range []struct{ name, content, flags, want string }{
		{"a.arc", loop, "-contenders lru,belady", "- Policy: LRU, which hits 90.0% of requests with 40 entries. " +
			"- Size: 40 entries, which is beyond the table. More gains little: at most 0.0 points. - Best hit ratio possible: 90.0% at this size, and 90.0% at any size. " +
			"```go shardlru.Config[string, []byte]{ Capacity: 40, Policy: shardlru.LRU(), } ``` Hit ratio"},
		{"a.arc", loop, "-contenders lru -capacities 30", "No policy of shardlru gets a hit with 30 entries"},
		{"a.csv", "key,size\na,5000\na,5000\n", "-contenders lru -capacities 1kB", "Nothing fits in 1.00 kB"},
		{"a.arc", "0 40\n", "-contenders lru", "No cache helps"},
		{"a.arc", "0 2\n0 9\n0 9\n", "-contenders lru -capacities 2", "- Policy: LRU, which hits 10.0% of requests with 2 entries. " +
			"- Size: 2 entries. That is the largest replayed, and more would gain up to 45.0 points."},
		{"a.csv", "key,size\na,600\nb,600\na,600\nb,600\n", "-contenders 2q -shards 1", "- Policy: 2Q, which hits 50.0% of requests with 1.50 kB."},
	} {
		got := output(t, append(strings.Fields(c.flags), "-out", t.TempDir(), folder(t, c.name, c.content))...)
		assert.True(t, strings.HasPrefix(got, "## a "+c.want), got)
	}
}

func TestChoose(t *testing.T) {
	policies := []contender.Name{contender.LRU, contender.Adaptive}
	for want, hits := range map[string][][2]float64{
		"adaptive at 1": {{10, 20}, {70, 79}, {80, 80}},
		"lru at 1":      {{10, 60}, {79, 75}, {80, 80}},
		"adaptive at 2": {{10, 20}, {60, 70}, {80, 80}}, // level there, and better below
		"lru at 2":      {{10, 10}, {10, 10}, {80, 80}}, // a plateau is not the end
	} {
		var cells []cell
		for i, h := range hits {
			cells = append(cells, cell{capacity: int64(i), hits: percents{contender.LRU: h[0], contender.Adaptive: h[1]}})
		}
		a := choose(cells, policies, 80)
		assert.Equal(t, want, fmt.Sprint(a.policy, " at ", a.capacity))
	}
}

func TestTheConfigIsTheCacheThatWasReplayed(t *testing.T) {
	for _, name := range contender.Replayed {
		if name.Ours() {
			require.Contains(t, constructors, name)
		}
	}
	config := configOf(answer{cell: cell{capacity: 20_000}, policy: exactLRU}, true, 0)
	_, err := parser.ParseExpr(config)
	require.NoError(t, err)
	assert.Regexp(t, `(?s)Capacity: 20_000,.*shardlru.LRU\(\),.*Shards: +1,.*Weigher: `, config)
}

func TestTheConfigHoldsTheLogsObjectsOnTheHeap(t *testing.T) {
	const objects = 100
	for _, size := range []int{1, 50, 1025, 5000} {
		var rows strings.Builder
		for i := range 2 * objects {
			fmt.Fprintf(&rows, "/item/%d,%d\n", i%objects, size)
		}
		got := output(t, "-out", t.TempDir(), "-contenders", "lru", "-shards", "1", "-capacities", "100%", folder(t, "a.csv", "key,size\n"+rows.String()))
		match := regexp.MustCompile(`Capacity: ([\d_]+),.*Weigher: memory.Weigh\[string, \[\]byte\],`).FindStringSubmatch(got)
		require.NotNil(t, match, got)
		capacity, err := strconv.ParseInt(match[1], 0, 64)
		require.NoError(t, err)

		cache, err := shardlru.New(shardlru.Config[string, []byte]{Capacity: capacity, Shards: 1, Weigher: memory.Weigh[string, []byte]})
		require.NoError(t, err)
		for i := range objects {
			cache.Add(fmt.Sprint("/item/", i), make([]byte, size))
		}
		assert.Equal(t, objects, cache.Len(), size)
		assert.Less(t, capacity, 2*cache.Weight(), size)
		cache.Close()
	}
}
