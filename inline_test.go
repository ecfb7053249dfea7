package shardlru_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestHotHelpersAreInlinedInUsersPrograms(t *testing.T) {
	cachetest.SkipUnderRace(t)
	program := filepath.Join(t.TempDir(), "example")
	out, err := exec.CommandContext(t.Context(), "go", "build", "-gcflags=-m", "-o", program, "./example").CombinedOutput()
	require.NoError(t, err, "%s", out)
	for _, name := range []string{"table.match", "table.(*index).home", "engine.(*useLog).add", "policy.(*Clock).Due", "clock.(*Clock).Recent"} {
		assert.True(t, strings.Contains(string(out), "inlining call to "+name), name)
	}

	// The linker keeps a function of package inline only if some call of it was not inlined.
	out, err = exec.CommandContext(t.Context(), "go", "tool", "nm", program).CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "internal/engine/table.")
	assert.Empty(t, regexp.MustCompile(` T .*/internal/cpu/inline\..*`).FindAllString(string(out), -1))
}

// The key of GetBytes may point into a stack, so a closure that holds it must stay off
// the heap even in a build that inlines nothing, as a debugger's does.
func TestLookupsKeepTheirKeyOffTheHeapWithoutInlining(t *testing.T) {
	cachetest.SkipUnderRace(t)
	out, err := exec.CommandContext(t.Context(), "go", "build", "-gcflags=-l -m", "-o", t.TempDir(), "./example").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "func literal does not escape")
	source, err := os.ReadFile("lookup.go")
	require.NoError(t, err)
	for n, line := range strings.Split(string(source), "\n") {
		if strings.Contains(line, "return func(key K, how intent)") { // it is made once, and holds only the cache
			out = regexp.MustCompile(fmt.Sprintf(`lookup\.go:%d:\d+: func literal escapes`, n+1)).ReplaceAll(out, nil)
		}
	}
	for line := range strings.Lines(string(out)) {
		assert.NotRegexp(t, `^(\./)?(internal/(engine/table|cpu/words)/\w+|hash|lookup|sharded|stats)\.go:.* (func literal escapes to heap|moved to heap: (\w+\.)?key\b)`, line)
	}
}
