package clock

import (
	"sync/atomic"
	"time"
)

// An int64 holds 292 years, and a fake clock may jump further: from the zero Time
// to today, say. A cache whose time stopped at the end of its range would then
// expire nothing. So the range has three spans, each of which starts from the
// first date that falls in it. Nearly every clock stays in the middle one.
type span struct{ first, start, last int64 }

const year = int64(365 * 24 * time.Hour)

var spans = [...]span{
	earlier: {1, 5 * year, 10 * year},
	middle:  {10 * year, 70 * year, 270 * year},
	later:   {270 * year, 275 * year, 285 * year},
}

const (
	earlier = iota
	middle
	later
)

// A custom clock turns the dates of a user's function into a cache's times.
type custom struct {
	now    func() time.Time
	starts [len(spans)]atomic.Pointer[time.Time]
}

// at returns the cache's time at a date. A later date never has an earlier time.
func (c *custom) at(date time.Time) int64 {
	t := c.within(middle, date)
	switch t {
	case spans[middle].first:
		return c.within(earlier, date)
	case spans[middle].last:
		return c.within(later, date)
	}
	return t
}

// within returns the time of date in span i, or else the nearer end of that span.
func (c *custom) within(i int, date time.Time) int64 {
	if c.starts[i].Load() == nil {
		first := date // a copy, so that only this reading allocates
		c.starts[i].CompareAndSwap(nil, &first)
	}
	s, since := spans[i], int64(date.Sub(*c.starts[i].Load()))
	return s.start + min(max(since, s.first-s.start), s.last-s.start)
}
