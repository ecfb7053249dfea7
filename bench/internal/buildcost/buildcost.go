// Package buildcost measures what a cache library adds to its users' builds.
//
// Each folder of testdata is the same small program, written for one library. Its package
// caches makes three caches of different types, and its package handler only uses them.
package buildcost

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// A Program is named after its library.
type Program string

// Programs lists the folders of testdata.
var Programs = []Program{"shardlru", "otter", "golang-lru"}

// Label returns the library's name.
func (p Program) Label() string { return string(p) }

// A Cost is what one library costs a program. The times are CPU times, of the go command
// and all that it runs.
type Cost struct {
	User, Maker time.Duration // to compile the handler, and the package that makes the caches, after an edit
	BinaryBytes int64
}

// Measure builds p. The go command must be on the PATH, and the working directory within
// this module.
func (p Program) Measure() (cost Cost, err error) {
	scratch, err := os.MkdirTemp("", "buildcost")
	if err != nil {
		return cost, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	path := "github.com/shardlru/shardlru/bench/internal/buildcost/testdata/" + string(p)

	// The whole program comes first, so that all it imports is in the build cache.
	binary := filepath.Join(scratch, "program")
	if _, _, err := runGo("build", "-o", binary, path); err != nil {
		return cost, err
	}
	info, err := os.Stat(binary)
	if err != nil {
		return cost, err
	}
	cost.BinaryBytes = info.Size()
	if cost.User, err = compileEdited(path+"/handler", scratch); err != nil {
		return cost, err
	}
	cost.Maker, err = compileEdited(path+"/caches", scratch)
	return cost, err
}

// compileEdited compiles a package with one more file, which no build has seen. That file
// is only in an overlay, so the package's folder stays as it is.
func compileEdited(path, scratch string) (time.Duration, error) {
	dir, _, err := runGo("list", "-f", "{{.Dir}}", path)
	if err != nil {
		return 0, err
	}
	edit, overlay := filepath.Join(scratch, "edit.go"), filepath.Join(scratch, "overlay.json")
	if err := os.WriteFile(edit, fmt.Appendf(nil, "package %s\n\nconst edit = %q\n", filepath.Base(dir), rand.Text()), 0o600); err != nil {
		return 0, err
	}
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {filepath.Join(dir, "edit.go"): edit}})
	if err != nil {
		return 0, err
	}
	if err := os.WriteFile(overlay, replace, 0o600); err != nil {
		return 0, err
	}
	compiled, cpu, err := runGo("build", "-v", "-overlay", overlay, path)
	if err == nil && compiled != path {
		err = fmt.Errorf("an edit of %s compiled %q, and not that package alone", path, compiled)
	}
	return cpu, err
}

func runGo(args ...string) (output string, cpu time.Duration, err error) {
	cmd := exec.Command("go", args...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", 0, fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return strings.TrimSpace(string(out)), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}
