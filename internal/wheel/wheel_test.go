package wheel

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// sweep does up to limit steps of a sweep, and reports how many it needed.
func sweep(w *Wheel, deadlines map[uint32]int64, now int64, limit int) (steps int) {
	for ; steps < limit; steps++ {
		i := w.Pop(now)
		if i == 0 {
			break
		}
		deadline, ok := deadlines[i]
		if !ok {
			panic("popped an entry that is not scheduled")
		}
		if deadline <= now {
			delete(deadlines, i)
		} else {
			w.Schedule(i, deadline)
		}
	}
	return steps
}

func TestWheelMatchesAMapOfDeadlines(t *testing.T) {
	const entries = 24
	anyEntry := rapid.Uint32Range(1, entries)
	anySpan := rapid.Custom(func(t *rapid.T) int64 {
		return rapid.Int64Range(0, 130).Draw(t, "digits") << rapid.IntRange(0, 48).Draw(t, "shift")
	})
	rapid.Check(t, func(t *rapid.T) {
		var w Wheel
		deadlines, now := map[uint32]int64{}, int64(0)
		cancel := func(i uint32) {
			w.Grow(max(len(w.links), int(i)+1))
			w.Cancel(i)
			delete(deadlines, i)
		}
		t.Repeat(map[string]func(*rapid.T){
			"schedule": func(t *rapid.T) {
				for _, i := range rapid.SliceOfN(anyEntry, 1, 4).Draw(t, "entries") {
					cancel(i)
					deadlines[i] = max(now-2+anySpan.Draw(t, "ttl"), 0)
					w.Schedule(i, deadlines[i])
				}
			},
			"cancel": func(t *rapid.T) { cancel(anyEntry.Draw(t, "entry")) },
			"half a sweep": func(t *rapid.T) {
				now += anySpan.Draw(t, "pause")
				sweep(&w, deadlines, now, 2)
			},
			"late sweep": func(t *rapid.T) {
				require.Less(t, sweep(&w, deadlines, max(now-anySpan.Draw(t, "lag"), 0), 1000), 1000)
			},
			"sweep": func(t *rapid.T) {
				now += anySpan.Draw(t, "pause")
				require.LessOrEqual(t, sweep(&w, deadlines, now, 1000), entries*levels)
				for _, deadline := range deadlines {
					require.Greater(t, deadline, now)
				}
				require.Greater(t, w.Next(), now)
			},
			"": func(t *rapid.T) {
				next := w.Next()
				require.Equal(t, len(deadlines) == 0, next == Never)
				for _, deadline := range deadlines {
					if next > max(deadline, now) {
						t.Fatalf("Next is %d, after the deadline %d", next, deadline)
					}
				}
			},
		})
	})
}

func TestEntryMovesAtMostOnceForEachLevel(t *testing.T) {
	var w Wheel
	w.Grow(3)
	deadlines := map[uint32]int64{1: Never - 1}
	w.Schedule(1, Never-1)
	w.Schedule(2, Never)
	for moves := 0; w.Next() != Never; moves++ {
		require.Less(t, moves, levels)
		sweep(&w, deadlines, w.Next(), 1)
	}
	require.Empty(t, deadlines)
	require.Zero(t, w.Pop(Never))
}

func TestSweepCostsWhatIsDueAndNotWhatIsStored(t *testing.T) {
	var w Wheel
	w.Grow(10_001)
	deadlines := map[uint32]int64{}
	for i := uint32(1); i <= 10_000; i++ {
		if deadlines[i] = 1<<40 + int64(i); i <= 10 {
			deadlines[i] = int64(i) << 20
		}
		w.Schedule(i, deadlines[i])
	}
	require.Equal(t, 10, sweep(&w, deadlines, 1<<30, 1000))
}

func TestOvertakenSweepEnds(t *testing.T) {
	var w Wheel
	w.Grow(4)
	deadlines := map[uint32]int64{1: 9, 2: 9, 3: 9}
	for i := range deadlines {
		w.Schedule(i, 9)
	}
	sweep(&w, deadlines, 9, 1)
	require.Zero(t, sweep(&w, deadlines, 8, 1000))
	require.Equal(t, 2, sweep(&w, deadlines, 9, 1000))
}
