package trace

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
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

// A layout says how each line of one file becomes a row of columns.
type layout struct {
	format      Format
	description string
	columns     []*column
	notes       []string
	start       int  // the number of the first line below any title and header
	separator   byte // of a table

	// split returns a line's row, which is valid until the next call. The row is nil
	// if the line says nothing.
	split func(text string) ([]string, error)

	// A format whose columns have fixed meanings sets these. A plan sets the rest.
	key       []*column
	operation *column // nil if every row is a read
	isRead    func(operation string) bool
}

// A skip is the error for a line that holds no request, but is no reason to
// refuse the file. It completes "skipped 3 lines ...".
type skip string

func (s skip) Error() string { return "a line " + string(s) }

// isTabular tells tables and lists, which people edit, from the logs of programs.
func (l *layout) isTabular() bool { return l.format == Table || l.format == Keys }

// noun returns what users call the layout's columns.
func (l *layout) noun() string {
	if l.isTabular() {
		return "column"
	}
	return "field"
}

func (l *layout) notef(format string, args ...any) {
	l.notes = append(l.notes, fmt.Sprintf(format, args...))
}

// rows returns the rows of those lines that have one.
func (l *layout) rows(lines []Line) (rows [][]string) {
	for _, line := range lines {
		if row, err := l.split(line.Text); err == nil && row != nil && line.Number >= l.start {
			rows = append(rows, slices.Clone(row))
		}
	}
	return rows
}

// fits reports whether a line is in the layout's format.
func (l *layout) fits(line Line) bool {
	row, err := l.split(line.Text)
	return err == nil && row != nil || errors.Is(err, badRequest)
}

// detect chooses a layout for a sample that is not empty. named is the format
// that the file's name suggests, which counts only where the content is ambiguous.
func detect(sample []Line, named Format, o Options) (*layout, error) {
	if l := recognize(sample, o); l != nil {
		return l, nil
	}
	hasField := func(line Line) bool { return strings.Contains(line.Text, `":`) }
	switch named = cmp.Or(o.Format, named); {
	case o.Format == Keys:
		return keysLayout(""), nil
	case o.Format == "" && jsonDocument.MatchString(strings.TrimSpace(sample[0].Text)) && slices.ContainsFunc(sample, hasField):
		return nil, errors.New(`this JSON is not one object a line: convert it with jq -c . or, for an array, jq -c '.[]'`)
	case named == ARC:
		return &layout{format: ARC}, nil
	}
	return detectTable(sample, named, o)
}

// jsonDocument matches the first line of JSON that is indented, or is one array.
var jsonDocument = regexp.MustCompile(`^([{[]$|\[ ?{)`)

// recognize returns the layout of a log that shows its own format, or nil.
func recognize(sample []Line, o Options) *layout {
	if len(sample) == 0 || o.Format == Keys || o.Format == ARC {
		return nil
	}
	if (o.Format == "" || o.Format == Table) && slices.ContainsFunc(sample, func(line Line) bool { return findDirective(line.Text) != nil }) {
		return declaredLayout(sample, o)
	}
	// A table or logfmt may have a request among its fields. It is read as such if it
	// names a key or gives requests a column, or if a flag numbers its columns.
	pairs := logfmtLayout(sample, o)
	table, _ := detectTable(head(sample, glance), "", o) // nil if it is none
	hasColumns := o.numbersColumns() || table != nil && (table.namesKey(o) || table.hasRequestColumn(sample)) ||
		pairs.namesKey(o) && 2*count(sample, pairs.fits) > len(sample)
	access := accessLayout(sample, o.Format == Access || !hasColumns)
	if o.Format == "" && o.Key == "" && count(sample, pairs.fits) >= count(sample, access.fits) && pairs.hasLikelierID(sample, access, sample) {
		return pairs
	}
	var best *layout
	most := 0
	for _, l := range []*layout{monitorLayout(), jsonLayout(sample, o), access, pairs} {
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
	rows := l.rows(head(sample, headerDepth))
	return l.format == Table && l.separator != ' ' && len(rows) > 0 && slices.ContainsFunc(rows[0], func(field string) bool {
		_, _, protocol, ok := splitRequest(field)
		return ok && protocol != "" && !strings.Contains(protocol, " ")
	})
}

// namesKey reports whether a column has a usual name for keys, or the one of -key.
func (l *layout) namesKey(o Options) bool {
	return l.find(o.Key) != nil || slices.ContainsFunc(l.columns, (*column).hasKeyName)
}
