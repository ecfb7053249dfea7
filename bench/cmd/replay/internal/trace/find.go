package trace

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A File is a place to read a trace from.
type File struct {
	Path string

	// Doubtful says that the file was only found in a folder, under a name that
	// promises no trace. If it cannot be read, it is probably something else.
	Doubtful bool
}

// String returns what messages call the file.
func (f File) String() string {
	if f.Path == Stdin {
		return "stdin"
	}
	return f.Path
}

// Name returns the file's name without its extensions.
func (f File) Name() string {
	name, _ := splitName(f.String())
	return name
}

// endings gives the format that a file's name suggests.
var endings = map[string]Format{".txt": Keys, ".csv": Table, ".tsv": Table, ".arc": ARC, ".be32": BE32}

var (
	// prose matches names such as README.txt, which would pass for a list of keys.
	prose = regexp.MustCompile(`(?i)^(\.|(readme|licen[cs]e|notice|notes|copying|makefile)$|$)`)

	otherEndings      = strings.Fields(".md .rst .html .pdf .svg .png .cells .go .py .sh .conf .toml .yaml .yml")
	compressedEndings = strings.Fields(".gz .zst .zstd .bz2")
)

// Find replaces each folder among paths with the files directly inside it. It
// also returns what it passed over there, as plainly not traces.
func Find(paths []string) (files []File, skipped []string, err error) {
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case path == Stdin && slices.Contains(files, File{Path: Stdin}):
			return nil, nil, errors.New("standard input can be read only once")
		case path == Stdin || err == nil && !info.IsDir():
			files = append(files, File{Path: path})
		case err != nil:
			return nil, nil, err
		default:
			inside, others, err := findIn(path)
			if err != nil {
				return nil, nil, err
			}
			files, skipped = append(files, inside...), append(skipped, others...)
		}
	}
	return files, skipped, nil
}

func findIn(folder string) (files []File, skipped []string, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		name, ending := splitName(path)
		// A named pipe would block the read. Stat follows a link to see one.
		info, err := os.Stat(path)
		if err == nil && !info.Mode().IsRegular() || prose.MatchString(name) || slices.Contains(otherEndings, ending) {
			skipped = append(skipped, path)
		} else {
			files = append(files, File{Path: path, Doubtful: endings[ending] == ""})
		}
	}
	if files == nil {
		return nil, nil, fmt.Errorf("%s: no trace in this folder", folder)
	}
	return files, skipped, nil
}

// splitName splits "logs/Web.CSV.gz" into "Web" and ".csv". The number of a
// rotated log, as in "access.log.2", is part of its name.
func splitName(path string) (name, ending string) {
	name = filepath.Base(path)
	if last := filepath.Ext(name); slices.Contains(compressedEndings, strings.ToLower(last)) {
		name = strings.TrimSuffix(name, last)
	}
	if ending = filepath.Ext(name); isDigits(strings.TrimPrefix(ending, ".")) {
		return name, ""
	}
	return strings.TrimSuffix(name, ending), strings.ToLower(ending)
}
