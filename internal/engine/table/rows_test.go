package table

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/clock"
)

// checkRows stores values in a table without times, and then gives it times and more
// slots. Both change the address of every row, and the first its type.
func checkRows[V comparable](t *testing.T, valueOf func(int) V) {
	t.Helper()
	const n = 40
	for _, table := range []writable[int, V]{newTable[int, V](), concurrentTable[V](Options{})} {
		for key := range n {
			times := expiring(int64(key))
			if key < n/2 {
				times = nil
			}
			set(table, key, uint32(key), valueOf(key), 1, times)
		}
		runtime.GC() // which must see the pointers in the rows
		for key := range n {
			i, deadline := table.Find(key, uint32(key)), int64(key)
			if key < n/2 {
				deadline = clock.Never
			}
			table.PrefetchEntry(i)
			require.Equal(t, valueOf(key), table.Value(i))
			require.Equal(t, deadline, table.Deadline(i))
		}
		require.Panics(t, func() { table.Key(table.rows.len) })
	}
}

func TestRowsKeepValuesOfAnySizeWhenTheyGainTimes(t *testing.T) {
	checkRows(t, func(int) struct{} { return struct{}{} })
	checkRows(t, func(key int) [3]byte { return [3]byte{1, 2, byte(key)} })
	checkRows(t, func(key int) string { return strings.Repeat("x", key) })
	checkRows(t, func(key int) [20]string { return [20]string{19: strings.Repeat("x", key)} })
}
