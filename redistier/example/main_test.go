package main

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/redistier/internal/redisserver"
)

// asMainEnv makes the test binary act as the example.
const asMainEnv = "REDISTIER_EXAMPLE_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asMainEnv) != "" {
		main()
		return
	}
	goleak.VerifyTestMain(m)
}

func TestTwoProcessesShareOneLoadAndOneWrite(t *testing.T) {
	if _, err := exec.LookPath("redis-server"); err != nil && os.Getenv("SHARDLRU_REQUIRE_REDIS") == "" {
		t.Skip(redisserver.ErrNotInstalled)
	}
	self, err := os.Executable()
	require.NoError(t, err)
	t.Setenv(asMainEnv, "1")
	out, err := exec.CommandContext(t.Context(), self).CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Equal(t, `first: querying the database for tea
first: tea costs 300
second: tea costs 300; raising it
first: tea now costs 350
`, string(out))
}
