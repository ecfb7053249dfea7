package trace

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

// prose matches names such as README.txt, which would pass for a list of keys.
var prose = regexp.MustCompile(`(?i)^(\.|(readme|licen[cs]e|notice|notes|copying)$)`)

// Find replaces each folder among paths with the traces directly inside it. It
// also returns what it passed over there.
func Find(paths []string) (traces, skipped []string, err error) {
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return nil, nil, err
		}
		if !info.IsDir() {
			traces = append(traces, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, nil, err
		}
		before := len(traces)
		for _, entry := range entries {
			file := filepath.Join(path, entry.Name())
			name, format, _ := splitName(file)
			if entry.IsDir() || parsers[format] == nil || prose.MatchString(name) {
				skipped = append(skipped, file)
			} else {
				traces = append(traces, file)
			}
		}
		if len(traces) == before {
			return nil, nil, fmt.Errorf("%s: no .txt, .csv, .tsv, .arc or .be32 trace in this folder", path)
		}
	}
	return traces, skipped, nil
}
