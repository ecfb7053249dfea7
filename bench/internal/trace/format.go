package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Format is a kind of trace file.
type Format string

// The formats, as the -format flag names them.
const (
	Access  Format = "access"
	JSON    Format = "json"
	Logfmt  Format = "logfmt"
	Monitor Format = "monitor"
	Table   Format = "table"
	Keys    Format = "keys"
	ARC     Format = "arc"
	BE32    Format = "be32"
)

// Formats lists every format.
var Formats = []Format{Access, JSON, Logfmt, Monitor, Table, Keys, ARC, BE32}

// A layout says how the lines of one file become rows of columns.
type layout struct {
	format      Format
	description string
	names       []string // by column; "" if it has none
	notes       []string

	// split returns a line's rows, each at least as long as names. They are valid
	// until the next call. Only a Redis command with several keys has more than one.
	split func(text string) ([][]string, error)

	// These are set by a format whose columns have fixed meanings.
	key       []int
	operation *operation

	start     int      // the number of the first line below any title and header
	separator byte     // of a table
	header    []string // nil unless a table has one
}

// A skip is the error for a line that holds no request, but is no reason to
// refuse the file. It completes "skipped 3 lines ...".
type skip string

func (s skip) Error() string { return "a line " + string(s) }

// noun returns what users call the layout's columns.
func (l *layout) noun() string {
	if l.format == Table || l.format == Keys {
		return "column"
	}
	return "field"
}

// label returns what messages call a column.
func (l *layout) label(column int) string {
	if l.names[column] == "" {
		return fmt.Sprintf("%s %d", l.noun(), column+1)
	}
	return fmt.Sprintf("%s %q", l.noun(), l.names[column])
}

// rows returns the rows of those lines that have any.
func (l *layout) rows(lines []Line) [][]string {
	var all [][]string
	for _, line := range lines {
		if rows, err := l.split(line.Text); err == nil && line.Number >= l.start {
			for _, row := range rows {
				all = append(all, slices.Clone(row))
			}
		}
	}
	return all
}

// fits reports whether a line is in the layout's format.
func (l *layout) fits(line Line) bool {
	rows, err := l.split(line.Text)
	return err == nil && len(rows) > 0 || errors.Is(err, badRequest)
}

// recognize returns the layout of a log that shows its own format, or nil.
func recognize(sample []Line, o Options) *layout {
	if len(sample) == 0 {
		return nil
	}
	if l := declaredLayout(sample, o); l != nil && (o.Format == "" || o.Format == Table) {
		return l
	}
	// A table or logfmt may have a request among its fields. It is read as such if it
	// names a key or gives requests a column, or if a flag numbers its columns.
	pairs := logfmtLayout(sample, o)
	table, _ := detectTable(sample[:min(len(sample), 200)], "", o) // nil if it is none
	hasColumns := o.numbersColumns() || table != nil && (table.namesKey(o) || table.hasRequestColumn(sample)) ||
		pairs.namesKey(o) && 2*count(sample, pairs.fits) > len(sample)
	var best *layout
	most := 0
	for _, l := range []*layout{monitorLayout(), jsonLayout(sample, o), accessLayout(sample, o.Format == Access || !hasColumns), pairs} {
		if l.format == o.Format {
			return l
		}
		// An access log may end in name=value pairs, so a later format must fit far better.
		if matches := count(sample, l.fits); matches > 2*most {
			best, most = l, matches
		}
	}
	// Stack traces and other programs' output may far outnumber a log's own lines.
	// On the other hand, a table's last column may hold a log's lines.
	if best == nil || o.Format != "" || 10*most < len(sample) || !best.fits(sample[0]) && keyHeaders(sample[:1]) != nil {
		return nil
	}
	return best
}

// hasRequestColumn reports whether a table's first row has a field that is just a
// request line. Between spaces, that is how most access logs look.
func (l *layout) hasRequestColumn(sample []Line) bool {
	rows := l.rows(sample[:min(len(sample), headerDepth)])
	return l.format == Table && l.separator != ' ' && len(rows) > 0 && slices.ContainsFunc(rows[0], func(field string) bool {
		_, _, protocol, ok := splitRequest(field)
		return ok && protocol != "" && !strings.Contains(protocol, " ")
	})
}

// namesKey reports whether a column has a usual name for keys, or the one of -key.
func (l *layout) namesKey(o Options) bool {
	return l.find(o.Key) != nil || namedKeys(profile(nil, len(l.names), l.names...)) != nil
}

// detect chooses a layout for a sample that is not empty. named is the format
// that the file's name suggests, which counts only where the content is ambiguous.
func detect(sample []Line, named Format, o Options) (*layout, error) {
	switch o.Format {
	case Keys:
		return keysLayout(0), nil
	case ARC:
		return &layout{format: ARC}, nil
	}
	if l := recognize(sample, o); l != nil {
		return l, nil
	}
	first := strings.TrimSpace(sample[0].Text)
	switch hasField := func(line Line) bool { return strings.Contains(line.Text, `":`) }; {
	case o.Format == Table:
		named = Table
	case (first == "{" || first == "[" || strings.HasPrefix(first, "[{") || strings.HasPrefix(first, "[ {")) && slices.ContainsFunc(sample, hasField):
		return nil, errors.New(`this JSON is not one object a line: convert it with jq -c . or, for an array, jq -c '.[]'`)
	case named == ARC:
		return &layout{format: ARC}, nil
	}
	return detectTable(sample, named, o)
}

func count[T any](values []T, matches func(T) bool) (n int) {
	for _, v := range values {
		if matches(v) {
			n++
		}
	}
	return n
}
