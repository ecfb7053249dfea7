// Package clock is a cache's time: nanoseconds in an int64, above 0, so that 0 can mean
// no time. It follows real time or a user's function, and can tell real time cheaply:
// see recent.go.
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

// After returns the time d after now, without overflow. d must not be negative. Only
// Forever gives Never.
func After(now int64, d time.Duration) int64 {
	return int64(min(uint64(now)+uint64(d), max(uint64(d), uint64(Never-1))))
}

// A Clock follows real time, or a user's function. It is safe for concurrent use.
type Clock struct {
	epoch  time.Time // the start of real time
	custom *custom   // nil if it follows real time

	// These are 0 if every reading is exact.
	rate  int64 // the counter's least ticks in a nanosecond, in units of 2^-rateShift
	slack int64 // how far real time may be past a result of Recent
	loose bool  // entries may expire early

	_    [64]byte // last has a cache line to itself
	last reading
	_    [48]byte
}

// Init makes a zero Clock follow now, or real time if now is nil. It does not call now.
func (c *Clock) Init(now func() time.Time) {
	c.epoch = time.Now()
	if now != nil {
		c.custom = &custom{now: now}
		return
	}
	if c.epoch == c.epoch.Round(0) { //nolint:staticcheck // only in a synctest bubble has time.Now no monotonic reading
		return
	}
	c.loose, c.rate = true, counterRate()
	if c.rate > 0 {
		c.slack = int64(slack)
		c.publish()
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

// Both returns the real time and the cache's, from one reading if they are the same. That
// reading is one of Recent.
func (c *Clock) Both(p Precision) (realTime, now int64) {
	if c.custom != nil {
		return c.Real(), c.Now()
	}
	now = c.Recent(p)
	return now, now
}

// Date returns the cache's time, and the date at that time.
func (c *Clock) Date() (int64, time.Time) {
	if c.custom != nil {
		date := c.custom.now()
		return c.custom.at(date), date
	}
	return c.Real(), time.Now()
}
