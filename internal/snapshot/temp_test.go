//go:build darwin || dragonfly || freebsd || linux || netbsd || openbsd

package snapshot

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func namesIn(t *testing.T, dir string) (names []string) {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func age(t *testing.T, path string) {
	require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(-2*abandonedAfter)))
}

func TestASaveRemovesWhatKilledOnesLeft(t *testing.T) {
	const variable = "SHARDLRU_DIE_SAVING"
	if path := os.Getenv(variable); path != "" {
		t.Fatal(WriteFile(path, func(io.Writer) error {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}))
	}
	dir := t.TempDir()
	path := filepath.Join(dir, "a[1]")
	for range 3 {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"="+path)
		require.ErrorContains(t, child.Run(), "killed")
		require.Len(t, namesIn(t, dir), 1)
	}
	require.NoError(t, WriteFile(path, text("whole")))
	assert.Equal(t, []string{"a[1]"}, namesIn(t, dir))
}

func TestASaveLeavesAStalledOneAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, WriteFile("f", func(w io.Writer) error {
		age(t, namesIn(t, ".")[0])
		require.NoError(t, WriteFile("f", text("quick")))
		return text("slow")(w)
	}))
	requireFile(t, "f", "slow")
}

func TestConcurrentSavesAllSucceed(t *testing.T) {
	dir := t.TempDir()
	var saves sync.WaitGroup
	for id := range 8 {
		saves.Go(func() {
			for range 10 {
				assert.NoError(t, WriteFile(filepath.Join(dir, "f"), text(fmt.Sprint(id))))
			}
		})
	}
	saves.Wait()
	assert.Equal(t, []string{"f"}, namesIn(t, dir))
}

func TestFilesOfEarlierReleasesAreRemovedByAge(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"f.1.tmp": magic + "half", "f.2.tmp": "", // abandoned
		"f.2025.tmp": "notes", "f.backup.tmp": magic, "f.1.saving-2.tmp": magic, "g.1.tmp": magic,
	} {
		require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
		age(t, name)
	}
	require.NoError(t, os.WriteFile("f.3.tmp", []byte(magic), 0o600))
	require.NoError(t, WriteFile("f", text("")))
	assert.ElementsMatch(t, []string{"f", "f.3.tmp", "f.2025.tmp", "f.backup.tmp", "f.1.saving-2.tmp", "g.1.tmp"}, namesIn(t, "."))
}
