package pressure_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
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
