// Package clock is a cache's time: nanoseconds in an int64, above 0, so that 0 can
// mean no time.
package clock

import (
	"math"
	"time"
)

const (
	// Never is the time of what does not happen.
	Never int64 = math.MaxInt64

	// Forever is the duration of what does not end.
	Forever time.Duration = math.MaxInt64
)

// After returns the time d after now, without overflow. Only Forever gives Never.
func After(now int64, d time.Duration) int64 {
	if d == Forever {
		return Never
	}
	return now + min(int64(d), Never-1-now)
}

// A Clock follows real time, or a user's function. It is safe for concurrent use.
type Clock struct {
	epoch  time.Time // the start of real time
	custom *custom   // nil if it follows real time
}

// Init makes a zero Clock follow now, or real time if now is nil. It does not call now.
func (c *Clock) Init(now func() time.Time) {
	c.epoch = time.Now()
	if now != nil {
		c.custom = &custom{now: now}
	}
}

// Custom reports whether the clock follows a user's function. To read such a clock may
// block or panic, so the caller must hold no lock.
func (c *Clock) Custom() bool { return c.custom != nil }

// Real returns the monotonic time since Init, whatever the clock follows.
func (c *Clock) Real() int64 { return int64(max(time.Since(c.epoch), 0)) + 1 }

// Now returns the cache's time.
func (c *Clock) Now() int64 {
	if c.custom != nil {
		return c.custom.at(c.custom.now())
	}
	return c.Real()
}

// Both returns Real and Now, from one reading if they are the same.
func (c *Clock) Both() (realTime, now int64) {
	realTime = c.Real()
	if c.custom != nil {
		return realTime, c.Now()
	}
	return realTime, realTime
}

// Date returns the cache's time, and the date at that time.
func (c *Clock) Date() (int64, time.Time) {
	if c.custom != nil {
		date := c.custom.now()
		return c.custom.at(date), date
	}
	return c.Real(), time.Now()
}
