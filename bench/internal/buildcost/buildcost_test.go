package buildcost

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEachMeasurementCompilesAgain(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles the standard library without the race detector")
	}
	for range 2 { // Measure fails if the build cache answers for an edited package
		cost, err := Program("golang-lru").Measure()
		require.NoError(t, err)
		assert.Positive(t, cost.BinaryBytes)
	}
}

func TestEveryProgramIsWellTyped(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles every library without the race detector")
	}
	for _, p := range Programs {
		_, _, err := runGo("vet", "./testdata/"+string(p)+"/...")
		assert.NoError(t, err)
	}
}

func TestUnknownProgramIsAnErrorThatNamesIt(t *testing.T) {
	_, err := Program("nothing").Measure()
	assert.ErrorContains(t, err, "testdata/nothing")
}
