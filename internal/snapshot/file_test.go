package snapshot

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var errFull = errors.New("disk full")

func text(s string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, s)
		return err
	}
}

func requireFile(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func TestTheOldFileStaysUntilTheNewOneIsWhole(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, WriteFile("f", text("old")))

	assert.ErrorIs(t, WriteFile("f", func(w io.Writer) error { return errors.Join(text("half")(w), errFull) }), errFull)
	assert.Panics(t, func() { _ = WriteFile("f", func(io.Writer) error { panic("marshaler") }) })
	require.NoError(t, WriteFile("f", func(w io.Writer) error {
		defer requireFile(t, "f", "old")
		return text("new")(w)
	}))

	requireFile(t, "f", "new")
	left, err := os.ReadDir(".")
	require.NoError(t, err)
	assert.Len(t, left, 1)
}

func TestBadPathsAreErrors(t *testing.T) {
	dir := t.TempDir()
	assert.ErrorContains(t, WriteFile(dir, text("")), "not a regular file")
	assert.ErrorIs(t, WriteFile(filepath.Join(dir, "missing", "f"), text("")), os.ErrNotExist)
}

func TestPermissionsAndLinksAreKept(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix permissions and links")
	}
	dir := t.TempDir()
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	mode := func() os.FileMode {
		info, err := os.Stat(file)
		require.NoError(t, err)
		return info.Mode()
	}
	require.NoError(t, os.Symlink("file", link))
	require.NoError(t, WriteFile(link, text("first")))
	assert.Equal(t, os.FileMode(0o600), mode())

	require.NoError(t, os.Chmod(file, 0o640))
	require.NoError(t, WriteFile(link, text("second")))
	assert.Equal(t, os.FileMode(0o640), mode())
	requireFile(t, file, "second")
}

// A smallDisk fails once it is full.
type smallDisk struct {
	free int
	err  error
}

func (d *smallDisk) Write(p []byte) (int, error) {
	if len(p) > d.free {
		return d.free, d.err
	}
	d.free -= len(p)
	return len(p), nil
}

func TestAWritersErrorIsReturned(t *testing.T) {
	entries := withValues(make([]int, 10_000)...)
	size := len(written(t, entries))
	for _, free := range []int{0, 100, size - 100, size - 1} {
		assert.ErrorIs(t, Write(&smallDisk{free, errFull}, nil, slices.Values(entries)), errFull)
		assert.ErrorIs(t, Write(&smallDisk{free, nil}, nil, slices.Values(entries)), io.ErrShortWrite)
	}
}
