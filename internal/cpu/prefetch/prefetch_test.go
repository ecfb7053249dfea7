package prefetch_test

import (
	"math"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/cpu/prefetch"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestLinesAcceptsAnyAddressAndChangesNothing(t *testing.T) {
	value := 7
	for _, address := range []uintptr{0, 1, uintptr(unsafe.Pointer(&value)), math.MaxUint / 2, math.MaxUint} {
		require.NotPanics(t, func() { prefetch.Lines(address, address) })
	}
	require.Equal(t, 7, value)
}
