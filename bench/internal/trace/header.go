package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// headerDepth is how many lines, blank ones aside, are searched for a header.
const headerDepth = 30

// A header is a line that names a key column.
type header struct {
	line      int
	separator rune
	names     []string // in lower case
}

// findHeaders returns every way to read one of the first lines as a header.
func findHeaders(text string) []header {
	var found []header
	n, searched := 0, 0
	for line := range strings.Lines(text) {
		if n++; strings.TrimSpace(line) == "" {
			continue
		}
		if searched++; searched > headerDepth {
			break
		}
		for _, separator := range ",;\t" {
			names, err := newReader(strings.ToLower(line), separator).Read()
			names = trimRow(names)
			if err == nil && slices.Contains(names, "key") && !slices.ContainsFunc(names, isDigits) {
				found = append(found, header{n, separator, names})
				break
			}
		}
	}
	return found
}

// columns returns the places of the key and the size. The size's is -1 if the
// table has none.
func (h header) columns() (key, size int, err error) {
	key, size = slices.Index(h.names, "key"), slices.Index(h.names, "size")
	for i, name := range h.names {
		if name == "key" && i != key || name == "size" && i != size {
			return 0, 0, fmt.Errorf("two columns are named %q", name)
		}
		if size < 0 && strings.HasPrefix(name, "size") {
			return 0, 0, fmt.Errorf(`column %q may hold sizes: name it "size" to use it, or something else to ignore it`, name)
		}
	}
	return key, size, nil
}

// onlyHeader returns the table's header, which has no rival.
func onlyHeader(text string) (header, error) {
	found := findHeaders(text)
	switch len(found) {
	case 0:
		return header{}, &lineError{1, errors.New(`no header with a column named "key" at or near the top`)}
	case 1:
		return found[0], nil
	}
	return header{}, &lineError{found[1].line, fmt.Errorf("either this or line %d may be the header: remove one", found[0].line)}
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = separator != '\t' // it would swallow empty fields
	r.ReuseRecord = true
	return r
}

// trimRow trims each field, and drops the empty ones at the end.
func trimRow(row []string) []string {
	end := 0
	for i := range row {
		if row[i] = strings.TrimSpace(row[i]); row[i] != "" {
			end = i + 1
		}
	}
	return row[:end]
}
