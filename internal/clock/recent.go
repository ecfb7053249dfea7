package clock

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

// Reading the system's clock costs more than a lookup, mostly because it fences the
// processor. A ticker that publishes the time would be cheap, but late: the first call
// after the process was frozen would see expired values. So a Clock keeps its last
// reading with the value of the processor's counter just before it. While the counter has
// moved little, that reading is known to be recent.
//
// Why Recent is never late by more than slack:
//
//  1. The counter is used only where the kernel computes its monotonic clock from it. The
//     kernel has then checked that it runs at one rate and agrees between cores, and no
//     monotonic time passes unless it moves: not in a stopped or frozen process, nor in a
//     virtual machine that is paused or restored.
//  2. rate is half of a measured lower bound on its speed, which also covers what NTP can
//     do to the clock. So few ticks prove that little time has passed. Many ticks prove
//     nothing, and cost a reading. So does a jump either way, unless it lands within the
//     fraction of a millisecond after the last reading.
//  3. A writer reads the counter and then the clock, and the kernel's fence keeps that
//     order. It raises last.time and then stores last.ticks, and a reader loads them in the
//     other order. All are atomic. So the time that a reader has is no earlier than the
//     one that was read after its ticks. The reader reads the counter before both, so
//     last.ticks may be later than its own reading. That looks like a jump, and costs a reading.
//  4. The counter is read with no fence, so the processor may read it early, while earlier
//     instructions are still under way. No manual bounds that, but the processor runs only
//     some hundreds of instructions ahead, and an interrupt or a change of thread starts
//     it again. slack is maxAge and a wide margin for that.
//
// The first two are checked once for each process. They can fail afterwards if the kernel
// gives the counter up as unstable, or if the process is checkpointed and restored on a
// machine whose counter is less than half as fast. The build tag purego is for those.
const (
	maxAge    = 400 * time.Microsecond
	slack     = maxAge + 200*time.Microsecond
	rateShift = 16

	// A caller that accepts only a younger reading than this reads the system's clock and
	// publishes nothing, or every core would keep writing one cache line.
	minAge = 8 * time.Microsecond

	// maxEarly is the most by which an entry may expire early.
	maxEarly = 2 * time.Millisecond
)

// A reading is a real time, and the counter's value at some moment before it.
type reading struct{ ticks, time atomic.Int64 }

// Allowance returns by how much something that lasts for d may end early: under a
// thousandth of d, and at most 2 ms.
func (c *Clock) Allowance(d time.Duration) time.Duration {
	if !c.loose {
		return 0
	}
	return min(d>>10, maxEarly)
}

// A Precision is how old a result of Recent may be, in ticks of the counter. The less, the
// more precise, and 0 is exact.
type Precision uint64

// Within returns the precision of readings that are at most maxLag old.
func (c *Clock) Within(maxLag time.Duration) Precision {
	if maxLag < minAge {
		return 0
	}
	return Precision(int64(min(maxLag, maxAge)) * c.rate >> rateShift)
}

// Recent returns the cache's time as it was a moment ago. A life may count from that, and
// so end early. To tell whether a time has come, pass it through ExactNear.
func (c *Clock) Recent(p Precision) (now int64) {
	inline.Do4(func() {
		if p == 0 {
			now = c.Now()
			return
		}
		age := counter() - c.last.ticks.Load()
		now = c.last.time.Load()
		if Precision(age) >= p {
			now = c.publish()
		}
	})
	return now
}

// publish reads the real time, and leaves it for later calls.
func (c *Clock) publish() int64 {
	ticks := counter()
	now := c.Real()
	if last := c.last.time.Load(); now > last && c.last.time.CompareAndSwap(last, now) {
		c.last.ticks.Store(ticks)
	}
	return now
}

// Horizon returns a time that had not passed when the call of Recent that gave now began.
// Anything later is surely still to come.
func (c *Clock) Horizon(now int64) int64 { return now + c.slack }

// ExactNear returns a reading that tells exactly whether the time t has come. That is now,
// a result of Recent, unless t is just ahead of it. now may be 0 for no reading, except
// with a user's clock, which ExactNear never calls. It stays 0 if t is Never.
func (c *Clock) ExactNear(now, t int64) int64 {
	if t == Never || now != 0 && uint64(t-now-1) >= uint64(c.slack) {
		return now
	}
	return c.readAgain(now, t)
}

func (c *Clock) readAgain(now, t int64) int64 {
	if now == 0 {
		return c.ExactNear(c.Recent(c.Within(maxAge)), t)
	}
	return c.Real()
}

// counterRate returns a Clock's rate, or 0 if the counter cannot be used. The first call
// takes about 100 µs.
var counterRate = sync.OnceValue(func() int64 {
	if !kernelUsesCounter() {
		return 0
	}
	return measureRate()
})

func measureRate() (rate int64) {
	// The clock is read outside the counter, so a delay can only lower the result.
	for range 3 {
		start := time.Now()
		first := counter()
		for readings := 0; time.Since(start) < 20*time.Microsecond; readings++ {
			if readings == 100_000 { // time stands still, as under the build tag faketime
				return 0
			}
		}
		ticks := counter() - first - 1                   // the first may have been nearly over
		if elapsed := time.Since(start); ticks < 1<<40 { // or else it has jumped
			rate = max(rate, ticks<<rateShift/int64(elapsed)/2) // half, as a margin
		}
	}
	return rate
}
