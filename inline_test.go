package shardlru

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHotHelpersAreInlinedInUsersPrograms(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "build", "-gcflags=-m", "-o", t.TempDir(), "./example").CombinedOutput()
	require.NoError(t, err, "%s", out)
	for _, name := range []string{"table.match", "table.(*index).home", "engine.(*useLog).add", "policy.(*Clock).Due"} {
		assert.True(t, strings.Contains(string(out), "inlining call to "+name), name)
	}
}
