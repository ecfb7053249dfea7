package table

import "testing"

// It is the race detector that would object, if the index were replaced by plain stores.
func TestPrefetchIndexNeedsNoLock(t *testing.T) {
	table := newTable[int, int]()
	race(t, func() bool {
		table.PrefetchIndex(7)
		return true
	}, func() {
		for key := range 2000 {
			set(table, key, uint32(key), key, 1, nil)
			if key%100 == 0 {
				Clear(table.Table)
			}
		}
	})
}
