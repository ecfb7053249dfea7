package flight

import (
	"context"
	"time"
	"weak"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/flight/negative"
)

// running is the loads of a stripe that have been launched and have not finished, oldest
// first. They time out in that order, so one timer serves them all.
type running struct {
	loads    list.List[load]
	next     *load // the oldest that has not timed out, or nil
	timer    *time.Timer
	timerSet bool // for no later than the deadline of next
}

// register adds l to the running, and gives it its deadline.
func (l *load) register() {
	s := l.home()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.loads.Push(&l.link, l)
	l.workers = 1
	timeout := l.group.cfg.Timeout
	if timeout == 0 {
		return
	}
	l.ctx.deadline = time.Now().Add(timeout) // under the lock, to keep the order
	if s.running.next == nil {
		s.running.next = l
	}
	if !s.running.timerSet {
		s.setTimer(timeout)
	}
}

// endWork is the last step of each goroutine that works for l.
func (l *load) endWork() {
	if l.unregister() {
		l.letGo()
	}
}

// unregister takes l from the running, if no other goroutine works for it. It leaves the timer
// set, as the next load will mostly come before it fires.
func (l *load) unregister() (last bool) {
	s := l.home()
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.workers--; l.workers > 0 {
		return false
	}
	if s.running.next == l {
		s.running.next = l.link.Next()
	}
	s.running.loads.Remove(&l.link)
	if l.finished != nil {
		close(l.finished)
	}
	return true
}

func (s *stripe) setTimer(d time.Duration) {
	s.running.timerSet = true
	if s.running.timer != nil {
		s.running.timer.Reset(d)
		return
	}
	weakly := weak.Make(s) // so that the timer keeps no cache alive
	s.running.timer = time.AfterFunc(d, func() {
		if s := weakly.Value(); s != nil {
			s.timeOutLoads()
		}
	})
}

func (s *stripe) timeOutLoads() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.timerSet = false
	for l := s.running.next; l != nil; l = s.running.next {
		if left := time.Until(l.ctx.deadline); left > 0 {
			s.setTimer(left)
			return
		}
		s.running.next = l.link.Next()
		l.workers++
		go l.timeOut() // it runs a user's functions, which must not hold up the others
	}
}

func (l *load) timeOut() {
	defer l.endWork()
	clock := l.group.cfg.Clock
	wasWanted := l.ctx.end(context.DeadlineExceeded)
	l.count(clock.Real(), wasWanted)
	if !wasWanted {
		return
	}
	failure := result{err: context.DeadlineExceeded, failed: true, lasting: negative.Measure(context.DeadlineExceeded)}
	defer func() { l.abort(failure) }()
	l.group.guard(func() { failure.now = clock.Now() }, func(error) { failure.lasting = negative.Failure{} })
}
