package snapshot

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// A save holds a lock on its temporary file, which the system releases if the
// process dies. So a later save, in any process, can tell an abandoned file from
// one that is being written, however slowly.

// tempSuffix matches what follows the snapshot's name in a temporary file's.
// A name that lacks the "saving-" is from a program whose saves take no lock.
var tempSuffix = regexp.MustCompile(`^\.(saving-)?\d+\.tmp$`)

// abandonedAfter is how long a file must be unchanged, where no lock can tell.
const abandonedAfter = time.Hour

// errLocked says that a save holds the file's lock.
var errLocked = errors.New("locked")

// createTemp creates a temporary file for the snapshot with a name, and locks it
// if the system can.
func createTemp(dir, name string) (f *os.File, locked bool, err error) {
	for {
		if f, err = os.CreateTemp(dir, name+".saving-*.tmp"); err != nil {
			return nil, false, err
		}
		if lockExclusive(f) != nil {
			return f, false, nil
		}
		if _, err := os.Stat(f.Name()); !errors.Is(err, os.ErrNotExist) {
			return f, true, nil
		}
		_ = f.Close() // another save removed it before it was locked
	}
}

// removeAbandoned removes the temporary files that dead processes left for the
// snapshot with a name. It ignores errors, as none need stop a save.
func removeAbandoned(dir, name string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if suffix, ok := strings.CutPrefix(entry.Name(), name); ok && entry.Type().IsRegular() {
			if match := tempSuffix.FindStringSubmatch(suffix); match != nil {
				removeIfAbandoned(dir+string(filepath.Separator)+entry.Name(), match[1] != "")
			}
		}
	}
}

func removeIfAbandoned(path string, writerLocks bool) {
	f, err := os.Open(path)
	if err != nil {
		return
	}
	defer func() { _ = f.Close() }()
	switch err := tryLockShared(f); {
	case errors.Is(err, errLocked):
	case err == nil && writerLocks:
		_ = os.Remove(path) // under the lock, for createTemp's check
	case isStaleSnapshot(f):
		_ = f.Close() // Windows cannot remove an open file
		_ = os.Remove(path)
	}
}

// isStaleSnapshot reports whether f has long been unchanged, and is empty or starts
// as a snapshot does. A user's own file may have a name such as cache.2025.tmp.
func isStaleSnapshot(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || time.Since(info.ModTime()) < abandonedAfter {
		return false
	}
	start := make([]byte, min(info.Size(), int64(len(magic))))
	_, err = f.ReadAt(start, 0)
	return err == nil && strings.HasPrefix(magic, string(start))
}
