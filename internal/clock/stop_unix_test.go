//go:build unix

package clock_test

import (
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// The process is stopped while it is reading an entry, and continued after the deadline.
func TestStoppedProcessSeesNoExpiredValue(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = 200 * time.Millisecond
		c := cachetest.Build(t, cfg)
		defer c.Close()
		freezer := exec.Command("sh", "-c", `sleep 0.02; kill -STOP $0; sleep 0.3; kill -CONT $0`, strconv.Itoa(os.Getpid()))
		require.NoError(t, freezer.Start())
		defer func() { require.NoError(t, freezer.Wait()) }()
		requireEndsOnTime(t, c, cfg.TTL, func() { c.Add(1, 1) }, func() bool { return c.Contains(1) })
	})
}
