// Package sweeper knows when each shard of a cache next has something to expire,
// and runs the cache's one timer.
//
// It has no clock: its callers pass the time, in nanoseconds above 0.
package sweeper

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/mintree"
)

// tick spaces the background sweeps, so that each serves many entries.
const tick = int64(time.Second)

// A Sweeper holds a due time for each shard, before which nothing in the shard
// expires. Its timer is set only while some shard has one, and then fires within
// a second after the earliest. Its methods may be called under a shard's lock.
type Sweeper struct {
	next atomic.Int64 // due.Min, for those who do not hold mu
	_    [56]byte

	mu     sync.Mutex
	shards int
	due    mintree.Tree // nil until the first deadline
	sweep  func()
	timer  *time.Timer
	at     int64 // when the timer fires; 0: it is not set
	closed bool
	polls  bool
}

// Init prepares a zero Sweeper. The timer calls sweep, which must call Rearm.
func (s *Sweeper) Init(shards int, sweep func()) {
	s.shards, s.sweep = shards, sweep
	s.next.Store(clock.Never)
}

// Poll is for a clock that need not keep pace with real time, and must be called
// before any due time is set. The timer then fires every second while there is one,
// and the time that is passed to Set and Rearm does not matter.
func (s *Sweeper) Poll() { s.polls = true }

// Next returns the earliest due time, or [clock.Never] if there is none.
func (s *Sweeper) Next() int64 { return s.next.Load() }

// Due returns a shard whose due time has come, if there is one.
func (s *Sweeper) Due(now int64) (shard int, ok bool) {
	if s.Next() > now {
		return 0, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due.Min() > now {
		return 0, false
	}
	return s.due.MinLeaf(), true
}

// Set changes the due time of a shard, at the time now. Calls for one shard must
// not overlap. It may make the timer earlier or stop it, but leaves it to Rearm
// to make it later, as now may be an old reading.
func (s *Sweeper) Set(shard int, due, now int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.due == nil {
		s.due = mintree.New(s.shards)
	}
	s.due.Set(shard, due)
	s.next.Store(s.due.Min())
	if at := s.fireTime(now); at == 0 || s.at == 0 || at < s.at && !s.polls {
		s.setTimer(at, now)
	}
}

// Rearm sets the timer for the earliest due time. If that has passed, the timer
// fires at the next tick.
func (s *Sweeper) Rearm(now int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setTimer(s.fireTime(now), now)
}

// Close stops the timer for good.
func (s *Sweeper) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.setTimer(0, 0)
}

// fireTime returns when the timer should fire, or 0 if it should not.
func (s *Sweeper) fireTime(now int64) int64 {
	due := max(s.due.Min(), now)
	if s.closed || due >= clock.Never-tick {
		return 0
	}
	if s.polls {
		return now + tick
	}
	return (due/tick+1)*tick + 1
}

func (s *Sweeper) setTimer(at, now int64) {
	switch s.at = at; {
	case at != 0 && s.timer == nil:
		s.timer = time.AfterFunc(time.Duration(at-now), s.sweep)
	case at != 0:
		s.timer.Reset(time.Duration(at - now))
	case s.timer != nil:
		s.timer.Stop()
	}
}

// An Alarm is one shard's due time. The shard's lock guards it.
type Alarm struct {
	due     int64
	sweeper *Sweeper
	shard   int
}

// Alarm returns the alarm of a shard that has no due time yet.
func (s *Sweeper) Alarm(shard int) Alarm { return Alarm{clock.Never, s, shard} }

// Due returns a time before which nothing in the shard expires.
func (a *Alarm) Due() int64 { return a.due }

// DueAnywhere is [Sweeper.Next], for all the shards.
func (a *Alarm) DueAnywhere() int64 { return a.sweeper.Next() }

// Set changes the shard's time, at the time now.
//
//go:noinline
func (a *Alarm) Set(due, now int64) {
	if due != a.due {
		a.due = due
		a.sweeper.Set(a.shard, due, now)
	}
}

// Lower makes sure that the shard is swept once deadline has come.
func (a *Alarm) Lower(deadline, now int64) {
	if deadline < a.due {
		a.Set(deadline, now)
	}
}
