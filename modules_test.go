package shardlru

import (
	"encoding/json"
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
		if filepath.Dir(file) == "bench" { // not published
			continue
		}
		version := requiredRoot(t, file)
		require.Regexp(t, `^v[01]\.\d+\.\d+(-rc\.\d+)?$`, version, "%s must require a release of the root: see docs/releasing.md", file)
		require.NotEqual(t, "v0.0.0", version, "%s requires a placeholder: see docs/releasing.md", file)
		versions = append(versions, version)
		require.Equal(t, versions[0], version, "%s differs from the other modules, which are released with it", file)
	}
}

// requiredRoot returns the version of the root module that a go.mod file requires.
func requiredRoot(t *testing.T, file string) string {
	out, err := exec.CommandContext(t.Context(), "go", "mod", "edit", "-json", file).Output()
	require.NoError(t, err, "reading %s", file)
	var mod struct {
		Require []struct{ Path, Version string }
	}
	require.NoError(t, json.Unmarshal(out, &mod))
	for _, r := range mod.Require {
		if r.Path == "github.com/shardlru/shardlru" {
			return r.Version
		}
	}
	return ""
}
