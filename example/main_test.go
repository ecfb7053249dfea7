package main

import (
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
