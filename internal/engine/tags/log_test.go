package tags

import (
	"hash/maphash"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var a, b, other = []string{"a"}, []string{"b"}, []string{"other"}

// Add logs a whole removal of each of names, in order.
func (l *Log) Add(names []string) {
	for _, name := range names {
		l.add(maphash.String(seed, name))
	}
}

func TestSeekStopsAtTheFirstRemovalSinceTheCursor(t *testing.T) {
	for _, before := range []int{0, 1, blockLen - 2, blockLen - 1, blockLen, 3 * blockLen} {
		l := NewLog()
		l.Add(a)
		c := l.End()
		l.Add(slices.Repeat(other, before))
		require.False(t, c.Seek(a))
		require.EqualValues(t, 1+before, c.Position())

		l.Add([]string{"other", "b", "a", "b"})
		for range 2 {
			require.True(t, c.Seek([]string{"x", "a", "y", "b"}))
			require.EqualValues(t, 2+before, c.Position())
		}
	}
}

func TestCursorFarBehindTakesEveryTagForRemoved(t *testing.T) {
	l := NewLog()
	near, far, set := l.End(), l.End(), l.RemovedFromNow()
	l.Add(slices.Repeat(other, (maxBlocks-1)*blockLen))
	assert.False(t, near.Seek(a))
	l.Add(slices.Repeat(other, blockLen))
	assert.False(t, near.Seek(a))
	assert.True(t, far.Seek(a))
	assert.True(t, set.HasAny(a))
	untagged := NewSet([]string{})
	untagged.LoadedFrom(&far)
	assert.False(t, untagged.Outdated(), "a value without tags depends on nothing")
	assert.False(t, set.HasAny(nil))
}

func TestLogKeepsOnlyWhatCursorsNeed(t *testing.T) {
	l := NewLog()
	kept := func() (n int) {
		runtime.GC()
		for _, b := range l.blocks {
			if b.Value() != nil {
				n++
			}
		}
		return n
	}
	l.Add(slices.Repeat(other, 5*blockLen))
	c := l.End()
	l.Add(slices.Repeat(other, 2*blockLen))
	assert.Equal(t, 3, kept())
	runtime.KeepAlive(c)
	assert.Equal(t, 1, kept())
}

func TestRemovedGrowsWithTheLog(t *testing.T) {
	l := NewLog()
	l.Add(a)
	set := l.RemovedFromNow()
	assert.False(t, set.HasAny([]string{"a", "b"}))
	l.Add(b)
	for range 2 {
		assert.True(t, set.HasAny([]string{"a", "b"}))
		assert.False(t, set.HasAny(a))
	}
}

func TestRemovalCountsForEveryReaderThatStartsBeforeItsEnd(t *testing.T) {
	l := NewLog()
	endA, endB := l.Begin([]string{"x", "a", "y"}), l.Begin(b)
	c, set := l.End(), l.RemovedFromNow()
	for _, next := range []func(){endA, endB, func() {}} {
		for _, name := range []string{"a", "b", "x", "y", "other"} {
			from, names := c, []string{"z", name}
			require.Equal(t, name != "other", from.Seek(names), name)
			require.Equal(t, name != "other", set.HasAny(names), name)
		}
		next()
	}
	c = l.End()
	assert.False(t, c.Seek([]string{"a", "b"}))
}

func TestRemovalThatEndsDuringAReadIsNotMissed(t *testing.T) {
	l := NewLog()
	c, end := l.End(), sync.OnceFunc(l.Begin(a))
	l.Add(other)
	running, _ := c.readWhile(func(uint64) bool { end(); return true })
	assert.True(t, running.has(maphash.String(seed, "a")) || c.Position() == l.Len())
}

func TestRemovalRunsUntilAllItsTagsAreLogged(t *testing.T) {
	const n = 100 * blockLen
	l := NewLog()
	go l.Begin(slices.Repeat(a, n))()
	for len(*l.running.Load()) > 0 {
		runtime.Gosched()
	}
	assert.EqualValues(t, n, l.Len())
}

func TestLoadedFromLeavesNothingToReadUnderALock(t *testing.T) {
	l, set := NewLog(), NewSet(a)
	start := l.End()
	l.Add(slices.Repeat(other, 2*blockLen))
	set.LoadedFrom(&start)
	assert.Equal(t, l.Len(), set.unread.Position())
	assert.Zero(t, start.Position(), "the other values of a batch start there too")
}

func TestFullBlockThatHasNoNextOneYetIsNoCut(t *testing.T) {
	l := NewLog()
	c := l.End()
	l.Add(slices.Repeat(other, blockLen))
	c.block.next.Store(nil) // as a reader may find it in the middle of the last add
	assert.False(t, c.Seek(a))
}

func TestReadersBesideWritersSeeTheirOwnRemovalAndNoFalseOne(t *testing.T) {
	l := NewLog()
	var wg sync.WaitGroup
	for g := range 4 {
		wg.Go(func() {
			own := []string{strconv.Itoa(g)}
			for range 10 * blockLen {
				c := l.End()
				before := c.Seek(own)
				l.Begin(own)()
				if !assert.False(t, before) || !assert.True(t, c.Seek(own)) {
					return
				}
			}
		})
	}
	wg.Wait()
}
