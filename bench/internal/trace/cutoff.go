package trace

import (
	"errors"
	"slices"
	"strings"
)

// dropIfCut judges a last line that has no line end, from the result of splitting
// it. Editors save whole files so, but so ends a log that is copied while it is
// written. Either way it leaves a note.
func (r *rowReader) dropIfCut(line Line, rows [][]string, err error) bool {
	if errors.Is(err, badRequest) || err == nil && len(rows) == 0 {
		return false
	}
	if err != nil || r.looksCut(rows[len(rows)-1]) {
		r.notef("skipped the last line, %d, which is cut off: %q", line.Number, shorten(line.Text))
		return true
	}
	if r.format != JSON { // an object that parses is whole
		r.notef("the last line, %d, has no line end, so it may be cut off; it is read as it stands", line.Number)
	}
	return false
}

// looksCut reports whether a row stops short of all the rows in the sample, or ends
// in only the start of a value that was seen before.
func (r *rowReader) looksCut(row []string) bool {
	if r.format == JSON || r.format == Monitor || r.format == Keys || len(r.sample) < 2 {
		return false // their closing marks show a cut, or else nothing can
	}
	last := r.filled(row) - 1
	if last < 0 || !slices.ContainsFunc(r.sample, func(whole []string) bool { return r.filled(whole) <= last+1 && r.keyOf(whole) != "" }) {
		return true
	}
	// A table that names its key is most likely made by hand or by a script, where a
	// new key or size that starts like an old one is no sign of a cut.
	if r.format == Table && len(r.named("key")) > 0 {
		return false
	}
	isStartOf := func(part, whole string) bool { return len(part) < len(whole) && strings.HasPrefix(whole, part) }
	key := r.keyOf(row)
	if slices.Contains(r.keyAt, last) {
		if _, seen := r.b.numbers[key]; !seen {
			for known := range r.b.numbers {
				if isStartOf(key, known) {
					return true
				}
			}
		}
		return false
	}
	cut := false
	for _, whole := range r.sample {
		if r.keyOf(whole) == key && last < len(whole) {
			if whole[last] == row[last] {
				return false
			}
			cut = cut || isStartOf(row[last], whole[last])
		}
	}
	return cut
}

// filled returns the number of a row's columns up to its last value.
func (r *rowReader) filled(row []string) int {
	if r.format == Access && len(trimRow(row)) <= len(accessNames) {
		row = row[:accessPath] // the rest are not at the end of the line
	}
	return len(trimRow(row))
}
