package shardlru_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// A nested module builds here whatever version of the root it requires, because
// it replaces the root with this directory. Its users ignore that replacement and
// download the version, so no other test would notice one that is never tagged.
func TestPublishedModulesRequireARelease(t *testing.T) {
	files, err := filepath.Glob("*/go.mod")
	require.NoError(t, err)
	if len(files) == 0 {
		t.Skip("a downloaded module does not contain its nested modules")
	}
	var versions []string
	for _, file := range files {
		version := requiredRoot(t, file)
		require.Regexp(t, `^v[01]\.\d+\.\d+(-rc\.\d+)?$`, version, "%s must require a release of the root: see docs/releasing.md", file)
		require.NotEqual(t, "v0.0.0", version, "%s requires a placeholder: see docs/releasing.md", file)
		versions = append(versions, version)
		require.Equal(t, versions[0], version, "%s differs from the other modules, which are released with it", file)
	}
}

// go install refuses a module that replaces another.
func TestTheReplayCommandCanBeInstalled(t *testing.T) {
	if _, err := os.Stat("bench/go.mod"); err != nil {
		t.Skip("a downloaded module does not contain its nested modules")
	}
	require.Empty(t, readModule(t, "bench/go.mod").Replace, "a replacement belongs in bench/go.work: see docs/releasing.md")
}

type moduleFile struct {
	Require []struct{ Path, Version string }
	Replace []struct{ Old struct{ Path string } }
}

func readModule(t *testing.T, file string) (mod moduleFile) {
	out, err := exec.CommandContext(t.Context(), "go", "mod", "edit", "-json", file).Output()
	require.NoError(t, err, "reading %s", file)
	require.NoError(t, json.Unmarshal(out, &mod))
	return mod
}

// requiredRoot returns the version of the root module that a go.mod file requires.
func requiredRoot(t *testing.T, file string) string {
	for _, r := range readModule(t, file).Require {
		if r.Path == "github.com/shardlru/shardlru" {
			return r.Version
		}
	}
	return ""
}
