package sweeper

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/clock"
)

// A rig is a sweeper of four shards whose sweeps clear the due times that have come.
type rig struct {
	Sweeper
	start time.Time
	fired chan time.Duration
}

func inBubble(t *testing.T, body func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{start: time.Now(), fired: make(chan time.Duration, 100)}
		r.Init(4, func() {
			r.fired <- time.Since(r.start)
			for shard, ok := r.Due(r.now()); ok; shard, ok = r.Due(r.now()) {
				r.Set(shard, clock.Never, r.now())
			}
			r.Rearm(r.now())
		})
		body(t, r)
	})
}

func (r *rig) now() int64 { return int64(time.Since(r.start)) + 1 }

func (r *rig) setIn(shard int, d time.Duration) { r.Set(shard, r.now()+int64(d), r.now()) }

// sweepsOfAYear lets a year pass, and returns when the timer has fired.
func (r *rig) sweepsOfAYear() (times []time.Duration) {
	time.Sleep(365 * 24 * time.Hour)
	for len(r.fired) > 0 {
		times = append(times, <-r.fired)
	}
	return times
}

func TestSweepsFollowDeadlinesAndNotTheClock(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.setIn(0, 100*time.Hour)
		r.setIn(1, time.Minute+time.Millisecond)
		r.setIn(2, time.Minute)
		require.Equal(t, int64(time.Minute)+1, r.Next())
		require.Equal(t, []time.Duration{time.Minute + time.Second, 100*time.Hour + time.Second}, r.sweepsOfAYear())
		require.EqualValues(t, clock.Never, r.Next())
	})
}

func TestTimerStopsWithTheLastDeadline(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.setIn(3, time.Minute)
		r.Set(3, clock.Never, r.now())
		require.Empty(t, r.sweepsOfAYear())
	})
}

func TestOldReadingOfTheClockDoesNotDelayTheTimer(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		old := r.now()
		r.setIn(0, time.Hour)
		time.Sleep(30 * time.Minute)
		r.Set(1, int64(2*time.Hour), old)
		require.Equal(t, time.Hour+time.Second, r.sweepsOfAYear()[0])
	})
}

func TestClosedSweeperKnowsWhatIsDueButNeverFires(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.setIn(0, time.Hour)
		r.Close()
		r.setIn(1, time.Minute)
		r.Rearm(r.now())
		require.Empty(t, r.sweepsOfAYear())
		shard, ok := r.Due(r.now())
		require.True(t, ok)
		require.Equal(t, 1, shard)
	})
}
