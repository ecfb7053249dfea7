package pressure_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/pressure"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSummarizeCoversThePhasesThatWereReached(t *testing.T) {
	assert.Equal(t, []pressure.Summary{
		{Name: "small values", Peak: 0.9, Live: 0.3, Capacity: 0.5},
		{Name: "large values", Peak: 3, Live: 2, Capacity: 0.1},
	}, pressure.Summarize([]pressure.Sample{
		{Process: 0.2, Live: 0.1, Capacity: 1},
		{Process: 0.9, Live: 0.8, Capacity: 1},
		{Process: 0.6, Live: 0.3, Capacity: 0.5},
		{Phase: 1, Process: 3, Live: 2, Capacity: 0.1},
	}))
}

func TestSurgeWithoutABudgetEndsAtTheFatalPeak(t *testing.T) {
	run := pressure.Run{Limit: 32 << 20, Goroutines: 2}
	before, err := run.Surge() // each goroutine writes once
	require.NoError(t, err)
	assert.Greater(t, before.Peak, 0.25, "the small values")
	assert.Greater(t, before.Least, 30.0)
	assert.Positive(t, before.Longest)

	run.PhaseTime = time.Minute
	unbounded, err := run.Surge()
	require.NoError(t, err)
	assert.InDelta(t, pressure.Fatal, unbounded.Peak, 0.5, "it ends early")
}
