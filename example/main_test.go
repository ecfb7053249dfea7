package main

import (
	"math"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestBurstReachesTheBackEndOnce(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out, 100*time.Millisecond))
	require.Contains(t, out.String(), "64 requests for one cold key, 1 to the back end")
	require.Regexp(t, `(?s)request rate: +\d+ .*hit ratio: +\d.*evictions: +\d`, out.String())
}

func TestRunsWithAndWithoutAMemoryLimit(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	for limit, want := range map[int64]string{math.MaxInt64: "with no budget", 1 << 30: "under a budget"} {
		debug.SetMemoryLimit(limit)
		var out strings.Builder
		require.NoError(t, run(&out, 0))
		require.Contains(t, out.String(), "of 8.0 MiB, "+want)
	}
}
