package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
)

// A listing is one line of a cells file.
type listing struct {
	set         string
	trace       string
	capacities  []capacity
	ignoreSizes bool
}

// readCells reads lines of a trace's name and its capacities, which the word
// "entries" may follow. A line "[name]" starts a set, and "#" a comment.
func readCells(path string) ([]listing, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	lines, err := trace.Lines(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var file cellsFile
	for _, line := range lines {
		if err := file.add(line.Text); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, line.Number, err)
		}
	}
	return file.listings, nil
}

type cellsFile struct {
	listings []listing
	set      string // the latest
}

func (f *cellsFile) add(line string) (err error) {
	line, _, _ = strings.Cut(line, "#")
	if line = strings.TrimSpace(line); line == "" {
		return nil
	}
	if line[0] == '[' {
		if !strings.HasSuffix(line, "]") {
			return errors.New(`a set's name must end with "]"`)
		}
		f.set = strings.Trim(line, "[] ")
		return nil
	}
	l := listing{set: f.set, trace: strings.Fields(line)[0]}
	if slices.ContainsFunc(f.listings, func(old listing) bool { return old.set == l.set && old.trace == l.trace }) {
		return fmt.Errorf("%s is listed twice", l.trace)
	}
	line, l.ignoreSizes = strings.CutSuffix(line[len(l.trace):], "entries")
	l.capacities, err = parseCapacities(line)
	f.listings = append(f.listings, l)
	return err
}
