package snapshot

import (
	"cmp"

	"github.com/shardlru/shardlru/internal/clock"
)

// Times are in Unix nanoseconds. 0 is not set, and math.MaxInt64 is never.
type Times struct {
	Expires int64 // the end of the TTL
	Idle    int64 // the end of the idle time
	Refresh int64 // when a reload is due
	Saved   int64 // what the saver's clock read, which is the same for all its entries
}

// AsOf returns the times for a reader whose clock reads wall. If that is before
// they were saved, the two clocks disagree, and the times move back by the
// difference. So an entry never has longer left than it had when it was saved.
//
//go:noinline
func (t Times) AsOf(wall int64) Times {
	if t.Saved == 0 || t.Saved <= wall {
		return t
	}
	move := func(at int64) int64 {
		if at == 0 {
			return 0
		}
		return Moment{Clock: t.Saved, Wall: wall}.ToWall(at)
	}
	return Times{Expires: move(t.Expires), Idle: move(t.Idle), Refresh: move(t.Refresh)}
}

// A Moment is one instant on a cache's clock and on the wall clock, which is the
// only one that outlives the process.
type Moment struct{ Clock, Wall int64 }

// ToWall returns a time of the cache's clock as it is saved. The first instant of
// 1970 would read as not set, so it becomes the one before.
func (m Moment) ToWall(t int64) int64 { return cmp.Or(shift(t, m.Clock, m.Wall), -1) }

// ToClock returns a saved time on the cache's clock. One that is not set is never.
func (m Moment) ToClock(t int64) int64 {
	if t == 0 {
		return clock.Never
	}
	return shift(t, m.Wall, m.Clock)
}

// shift moves t to a clock that reads to when t's own reads from. A time that
// has passed becomes to, and one that would overflow stops short of never.
func shift(t, from, to int64) int64 {
	switch {
	case t == clock.Never:
		return t
	case t <= from:
		return to
	}
	return to + int64(min(uint64(t-from), uint64(clock.Never-1-to)))
}
