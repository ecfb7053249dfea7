package event

import (
	"runtime"
	"runtime/debug"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

type batch = Batch[int, int, uint8]

func batchOf(sink *Sink[int, int, uint8], n int) *batch {
	b := &batch{Sink: sink}
	for i := range n {
		b.Add(i, -i, uint8(i))
	}
	return b
}

func TestBatchDeliversEachEventOnceAndInOrder(t *testing.T) {
	next := 0
	sink := NewSink(func(key, value int, reason uint8) {
		require.Equal(t, []int{next, -next, next % 256}, []int{key, value, int(reason)})
		next++
	})
	for _, n := range []int{0, 1, 2, 3, 50, 4, 2 * maxSpare, 3} {
		next = 0
		b := batchOf(sink, n)
		b.Deliver()
		b.Deliver()
		require.Equal(t, n, next)
	}
}

func TestBatchWithoutASinkDropsEvents(t *testing.T) {
	sink := NewSink[int, int, uint8](nil)
	require.Nil(t, sink)
	require.NotPanics(t, batchOf(sink, 5).Deliver)
}

func TestCallbackMayDeliverABatchOfItsOwn(t *testing.T) {
	var sink *Sink[int, int, uint8]
	var keys []int
	sink = NewSink(func(key, _ int, _ uint8) {
		if keys = append(keys, key); key == 4 {
			batchOf(sink, 4).Deliver()
		}
	})
	batchOf(sink, 6).Deliver()
	require.Equal(t, []int{0, 1, 2, 3, 4, 0, 1, 2, 3, 5}, keys)
}

func TestSmallBatchStaysOnTheStack(t *testing.T) {
	sink := NewSink(func(int, int, uint8) {})
	require.Zero(t, testing.AllocsPerRun(10, func() {
		b := batch{Sink: sink}
		b.Add(1, 1, 1)
		b.Add(2, 2, 2)
		b.Deliver()
	}))
}

func firstFailure() { panic("first") }

func TestEachFinishesAndKeepsTheFirstPanicWithItsStack(t *testing.T) {
	steps := 0
	defer func() {
		require.Equal(t, "first", recover())
		require.Contains(t, string(debug.Stack()), "firstFailure")
		require.Equal(t, 100, steps)
	}()
	Each(func() bool {
		if steps++; steps == 3 {
			firstFailure()
		} else if steps%7 == 0 {
			panic("later")
		}
		return steps < 100
	})
}

func TestEachFinishesWhenStepsExitTheGoroutine(t *testing.T) {
	var wg sync.WaitGroup
	steps, returned := 0, false
	wg.Go(func() {
		Each(func() bool {
			if steps++; steps%3 == 0 {
				runtime.Goexit()
			}
			return steps < 10
		})
		returned = true
	})
	wg.Wait()
	require.Equal(t, 10, steps)
	require.False(t, returned)
}
