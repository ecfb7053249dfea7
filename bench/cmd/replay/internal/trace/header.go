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
	titles    []string
}

// keyHeaders returns every way to read one of the first lines as a header with a
// column named "key".
func keyHeaders(sample []Line) []header {
	var found []header
	for at, line := range head(sample, headerDepth) {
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
func findHeader(sample []Line, separator byte, width int, o Options) (found *layout, top int) {
	isAsked := func(title string) bool {
		return slices.ContainsFunc(o.columnNames(), func(name string) bool { return strings.EqualFold(name, title) })
	}
	candidates := 0
	for at, line := range head(sample, headerDepth) {
		titles, err := splitFields(nil, strings.TrimPrefix(line.Text, "#"), separator) // it may be written as a comment
		below := head(sample[at+1:], glance-1)
		if len(titles) == width-1 && strings.HasSuffix(first(below).Text, string(separator)) {
			titles = append(titles, "") // only the rows end with a separator
		}
		if err != nil || len(titles) < width || len(trimRow(titles)) > width {
			continue
		}
		candidates++
		if slices.ContainsFunc(titles, func(title string) bool { return title == "-" || kindOf(title) != textKind }) {
			continue
		}
		l := tableLayout(sample, at, separator, titles[:width])
		var known, differs, returns bool
		for _, c := range filter(l.measure(l.rows(below)), (*column).hasTitle) {
			known = known || isUsualName(c.title) || isAsked(c.title)
			differs = differs || c.filled > 0 && (c.kind != textKind || separator != ' ' && 20*len(c.counts) <= c.filled)
			returns = returns || c.counts[c.title] > 0 && c.kind == textKind
		}
		switch {
		case returns:
		case known && (differs || candidates == 1):
			return l, at
		case differs && candidates == 1:
			found, top = l, at // unless a row of usual names follows
		}
	}
	return found, top
}
