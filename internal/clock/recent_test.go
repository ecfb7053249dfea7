package clock

import (
	"flag"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var emulated = flag.Bool("emulated", false, "use the counter whatever the kernel's clock is, as an emulator derives it from that clock")

func init() {
	measured := counterRate
	counterRate = sync.OnceValue(func() int64 {
		if *emulated {
			return measureRate()
		}
		return measured()
	})
}

func realClock() *Clock {
	c := new(Clock)
	c.Init(nil)
	return c
}

func TestRecentIsNeverAheadNorFurtherBehindThanAsked(t *testing.T) {
	c := realClock()
	var wg sync.WaitGroup
	for _, lag := range []time.Duration{0, minAge, 100 * time.Microsecond, Forever} {
		wg.Go(func() {
			for n := range 20_000 {
				if n%2000 == 0 {
					time.Sleep(time.Duration(n) * 50)
				}
				before, now, after := c.Real(), c.Recent(c.Within(lag)), c.Real()
				if !assert.True(t, now <= after && before-now <= int64(lag) && before <= c.Horizon(now), "%v: %d, %d, %d", lag, before, now, after) {
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestJumpOfTheCounterCostsAReading(t *testing.T) {
	c := realClock()
	if !kernelUsesCounter() && !*emulated {
		require.Zero(t, c.Within(time.Millisecond))
		return
	}
	require.Positive(t, c.Within(time.Millisecond))
	require.Equal(t, c.last.time.Load(), c.Recent(math.MaxInt64), "the last reading is not used")
	for _, jump := range []int64{1 << 40, -1 << 40, math.MinInt64} {
		c.last.ticks.Store(counter() + jump)
		before := c.Real()
		require.GreaterOrEqual(t, c.Recent(c.Within(time.Millisecond)), before)
	}
}

func TestExactNearReadsTheClockOnlyForATimeJustAhead(t *testing.T) {
	c := realClock()
	c.slack = int64(slack)
	time.Sleep(time.Millisecond)
	for _, far := range []int64{-Never, 0, 5, 6 + c.slack, Never} {
		require.EqualValues(t, 5, c.ExactNear(5, far))
	}
	for _, near := range []int64{6, 5 + c.slack} {
		require.Greater(t, c.ExactNear(5, near), int64(time.Millisecond))
	}
	require.Zero(t, c.ExactNear(0, Never))
	require.Positive(t, c.ExactNear(0, Never-1))
}

func TestOnlyRealTimeAllowsAnEarlyEnd(t *testing.T) {
	for d, most := range map[time.Duration]time.Duration{time.Millisecond: time.Microsecond, time.Second: time.Millisecond, Forever: 2 * time.Millisecond} {
		require.LessOrEqual(t, realClock().Allowance(d), most)
		require.Greater(t, realClock().Allowance(d), most/2)
	}
	requireExact := func(t *testing.T, c *Clock) {
		require.Zero(t, c.Allowance(Forever))
		require.Zero(t, c.Within(Forever))
		require.Zero(t, c.Horizon(0))
	}
	custom := new(Clock)
	custom.Init(time.Now)
	requireExact(t, custom)
	synctest.Test(t, func(t *testing.T) { requireExact(t, realClock()) })
}

func BenchmarkRecent(b *testing.B) {
	c := realClock()
	for name, p := range map[string]Precision{"exact": 0, "counter": c.Within(time.Millisecond)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				c.Recent(p)
			}
		})
	}
}

// A bubble's time stands still while a goroutine runs, as it does under the build tag faketime.
func TestCounterIsNotUsedWhereTimeStandsStill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { require.Zero(t, measureRate()) })
}
