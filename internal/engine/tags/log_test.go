package tags

import (
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var a, b, other = []string{"a"}, []string{"b"}, []string{"other"}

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
	assert.False(t, far.Seek(nil), "a value without tags depends on nothing")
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

func TestReadersBesideWritersSeeTheirOwnRemovalAndNoFalseOne(t *testing.T) {
	l := NewLog()
	var wg sync.WaitGroup
	for g := range 4 {
		wg.Go(func() {
			own := []string{strconv.Itoa(g)}
			for range 10 * blockLen {
				c := l.End()
				before := c.Seek(own)
				l.Add(own)
				if !assert.False(t, before) || !assert.True(t, c.Seek(own)) {
					return
				}
			}
		})
	}
	wg.Wait()
}
