package snapshot

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

// WriteFile replaces the file at path with what write produces, atomically and
// durably. An existing file keeps its permissions, and a new one is private.
func WriteFile(path string, write func(io.Writer) error) error {
	path = followLinks(path)
	old, statErr := os.Stat(path)
	if statErr == nil && !old.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	if statErr != nil && !errors.Is(statErr, os.ErrNotExist) {
		return statErr
	}
	dir, name := filepath.Split(path)
	if dir == "" {
		dir = "."
	}
	removeAbandoned(dir, name) // first, as the disk may be full of them
	f, locked, err := createTemp(dir, name)
	if err != nil {
		return err
	}
	renamed := false
	defer func() { // write may also panic
		_ = f.Close()
		if !renamed {
			_ = os.Remove(f.Name())
		}
	}()
	if statErr == nil {
		if err := f.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := write(f); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	// A lock must last until the rename, but Windows cannot rename an open file.
	if !locked {
		if err := f.Close(); err != nil {
			return err
		}
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	renamed = true
	return syncDir(dir)
}

// followLinks returns the file that path stands for, which need not exist yet.
func followLinks(path string) string {
	const maxLinks = 40
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target // Join would cancel ".." against a directory that is a link
		}
		path = target
	}
	return path
}

// syncDir makes a rename in dir durable. Windows has no such call.
func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
