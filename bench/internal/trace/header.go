package trace

import (
	"slices"
	"strings"
)

// headerDepth is how many lines, blank ones aside, are searched for a header.
const headerDepth = 30

// A header is a line that names a table's columns.
type header struct {
	at        int // in the sample
	separator byte
	names     []string
}

// keyHeaders returns every way to read one of the first lines as a header with a
// column named "key".
func keyHeaders(sample []Line) []header {
	var found []header
	for at, line := range sample[:min(headerDepth, len(sample))] {
		for _, separator := range []byte(",;\t") {
			names, err := splitFields(nil, line.Text, separator)
			hasKey := slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, "key") })
			if err == nil && hasKey && !slices.ContainsFunc(names, isDigits) {
				found = append(found, header{at, separator, trimRow(names)})
				break
			}
		}
	}
	return found
}

// findHeader looks for a header with any names, in a table of a known separator
// and width. Its fields are words that never return as values. Either they stand
// above values of another kind, such as numbers, or above a few values that keep
// repeating, or one is a usual name.
func findHeader(sample []Line, separator byte, width int, o Options) (h header, ok bool) {
	first := true
	for at, line := range sample[:min(headerDepth, len(sample))] {
		names := headerFields(line.Text, separator)
		below := sample[at+1 : min(at+200, len(sample))]
		if len(names) == width-1 && len(below) > 0 && strings.HasSuffix(below[0].Text, string(separator)) {
			names = append(names, "") // only the rows end with a separator
		}
		if len(names) < width || len(trimRow(names)) > width {
			continue
		}
		isFirst := first
		first = false
		if slices.ContainsFunc(names, func(name string) bool { return name == "-" || kindOf(name) != textKind }) {
			continue
		}
		var known, differs, returns bool
		for i, c := range profile(tableLayout(header{at, separator, names[:width]}, width).rows(below), width) {
			if names[i] != "" {
				known = known || isUsualName(names[i]) || slices.ContainsFunc(o.columnNames(), func(name string) bool { return strings.EqualFold(name, names[i]) })
				differs = differs || c.filled > 0 && (c.kind != textKind || separator != ' ' && 20*len(c.counts) <= c.filled)
				returns = returns || c.counts[names[i]] > 0 && c.kind == textKind
			}
		}
		switch candidate := (header{at, separator, names[:width]}); {
		case returns:
		case known && (differs || isFirst):
			return candidate, true
		case differs && isFirst:
			h, ok = candidate, true // unless a row of usual names follows
		}
	}
	return h, ok
}

// headerFields splits a line that may be a header, even one that is written as a
// comment.
func headerFields(text string, separator byte) []string {
	names, err := splitFields(nil, strings.TrimPrefix(text, "#"), separator)
	if err != nil {
		return nil
	}
	return names
}
