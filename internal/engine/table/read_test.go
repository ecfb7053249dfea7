package table

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/clock"
)

// readWhole reads a value and its deadline, which is 0 for a miss.
func readWhole[V any](t writable[int, V], key int, hash uint32) (V, int64) {
	for {
		var value V
		switch at, status := Read(t.reader.View(), key, hash, &value); {
		case status == Miss:
			return value, 0
		case status == Retry:
		case at.Soonest == clock.Never:
			return value, clock.Never
		default:
			if times, ok := at.Times(); ok {
				return value, times.Deadline()
			}
		}
	}
}

// race calls read again and again while write runs.
func race(t *testing.T, read func() (ok bool), write func()) {
	var wg sync.WaitGroup
	var done atomic.Bool
	started := make(chan struct{})
	wg.Go(func() {
		for close(started); !done.Load(); {
			if !read() {
				t.Error("the reader saw what it should not")
				return
			}
		}
	})
	<-started
	write()
	done.Store(true)
	wg.Wait()
}

// The keys share a hash, so that all but the first are found by the longer way.
func TestReadOfAnEntryThatIsBeingWrittenIsNoMiss(t *testing.T) {
	table := concurrentTable[int](Options{})
	for key := range 20 {
		set(table, key, 7, key, 1, nil)
	}
	for key := range 20 {
		mark := &table.Marks[table.Find(key, 7)]
		mark.Add(versionOne)
		_, status := Read(table.reader.View(), key, 7, new(int))
		require.Equal(t, Retry, status)
		mark.Add(versionOne)
	}
}

// 1. A reader copies a value. 2. A writer changes the entry. 3. The reader copies
// the times, and must not take them for those of its value.
func TestValueIsNeverJudgedByTheTimesOfAnother(t *testing.T) {
	changes := map[string]func(writable[int, int], uint32){
		"later deadline":   func(t writable[int, int], i uint32) { Update(t.Table, i, 2, expiring(200)) },
		"earlier deadline": func(t writable[int, int], i uint32) { Update(t.Table, i, 2, expiring(50)) },
		"no deadline":      func(t writable[int, int], i uint32) { Update(t.Table, i, 2, nil) },
		"removal":          remove[int],
		"recycled slot":    func(t writable[int, int], i uint32) { remove(t, i); set(t, 2, 2, 2, 1, expiring(200)) },
	}
	for name, change := range changes {
		table := concurrentTable[int](Options{})
		i := set(table, 1, 1, 1, 1, expiring(100))
		at, _ := Read(table.reader.View(), 1, 1, new(int))
		change(table, i)
		_, ok := at.Times()
		require.False(t, ok, name)
	}
}

func TestReaderSeesAValueWithItsOwnDeadline(t *testing.T) {
	table := concurrentTable[int64](Options{})
	i := set(table, 1, 1, 100, 1, expiring(100))
	race(t, func() bool {
		value, deadline := readWhole(table, 1, 1)
		return value == deadline
	}, func() {
		for n := range int64(100_000) {
			Update(table.Table, i, 100+n%7, expiring(100+n%7))
		}
	})
}

func TestOverwriteOfSeveralWordsChangesTheVersion(t *testing.T) {
	for _, times := range []*Times{nil, expiring(100)} {
		table := concurrentTable[[2]int](Options{})
		i := set(table, 1, 1, [2]int{}, 1, times)
		at, _ := Read(table.reader.View(), 1, 1, new([2]int))
		Update(table.Table, i, [2]int{1, 1}, times)
		require.False(t, at.unchanged())
	}
}

func TestReadersKeepFindingAKeyWhileTheIndexIsReseeded(t *testing.T) {
	for range 20 {
		table := concurrentTable[int](Options{})
		set(table, 0, 7, 100, 1, nil)
		race(t, func() bool {
			value, _ := readWhole(table, 0, 7)
			return value == 100
		}, func() {
			for key := 1; key < 400; key++ {
				set(table, key, 7, key, 1, nil)
			}
		})
		require.True(t, table.reseeded)
	}
}

// 1. A reader finds an entry live. 2. A writer does something. 3. The reader
// extends the idle time, and may report success only if the table shows it.
func TestExtensionOfAnIdleTimeIsKeptOrRefused(t *testing.T) {
	type ints = writable[int, int]
	idle := func(at int64) *Times { return &Times{clock.Never, at, clock.Never} }
	steps := map[string]struct {
		do   func(ints, uint32)
		ok   bool
		want int64
	}{
		"nothing":           {func(ints, uint32) {}, true, 150},
		"earlier extension": {func(t ints, i uint32) { t.ExtendIdle(i, 120) }, true, 150},
		"later extension":   {func(t ints, i uint32) { t.ExtendIdle(i, 170) }, true, 170},
		"expiry":            {func(t ints, i uint32) { t.Expired(i, 100) }, false, longAgo},
		"growth":            {func(t ints, _ uint32) { Rebuild(t.Table, 50, false) }, false, 100},
		"recycled slot":     {func(t ints, i uint32) { remove(t, i); set(t, 2, 2, 2, 1, idle(60)) }, false, 60},
	}
	for name, step := range steps {
		table := concurrentTable[int](Options{Idles: true})
		i := set(table, 1, 1, 1, 1, idle(100))
		at, _ := Read(table.reader.View(), 1, 1, new(int))
		times, _ := at.Times()
		step.do(table, i)
		require.Equal(t, step.ok, at.ExtendIdle(times.Idle, 150), name)
		require.Equal(t, step.want, table.Deadline(i), name)
		if times, ok := at.Times(); ok {
			require.Equal(t, step.want, times.Deadline(), name)
		}
	}
}

// The table is large, so that most of the time is spent in copying its times.
func TestExtensionDuringARebuildIsNotLost(t *testing.T) {
	const slots = 1 << 14
	table := concurrentTable[int](Options{Idles: true})
	set(table, 1, 1, 1, 1, &Times{clock.Never, 100, clock.Never})
	var promised int64
	race(t, func() bool {
		at, _ := Read(table.reader.View(), 1, 1, new(int))
		times, ok := at.Times()
		if !ok {
			return true
		}
		kept := times.Idle >= promised
		if at.ExtendIdle(times.Idle, times.Idle+1) {
			promised = times.Idle + 1
		}
		return kept
	}, func() {
		for range 100 {
			Rebuild(table.Table, slots, false)
		}
	})
}
