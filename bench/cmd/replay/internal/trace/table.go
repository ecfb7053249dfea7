package trace

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// separators are in order of preference, for a table that several would fit.
const separators = "\t;,| "

var separatorNames = map[byte]string{'\t': "tabs", ';': "semicolons", ',': "commas", '|': "bars", ' ': "spaces"}

const (
	headerAgain skip = "repeating the header"
	comment     skip = `starting with "#"`
	badQuotes   skip = "with a stray quote"
	tooShort    skip = "with too few fields"
)

// tableLayout reads a table that starts at sample[top]. If titles has any that is not
// empty, they are that line's, which is the header.
func tableLayout(sample []Line, top int, separator byte, titles []string) *layout {
	l := &layout{format: Table, separator: separator, start: sample[top].Number}
	l.addColumns(titles...)
	if top > 0 {
		l.notef("skipped %s above the table, which starts at line %d", plural(top, "line"), l.start)
	}
	header, width := trimRow(titles), len(titles)
	least, headed, widthFrom := width, "no header", "the other rows have"
	if len(header) > 0 {
		least, headed, widthFrom = len(header), "a header", "the header has"
		l.start++
	}
	l.description = "a table with " + separatorNames[separator] + " and " + headed
	var row []string
	l.split = func(text string) (_ []string, err error) {
		row, err = splitFields(row[:0], text, separator)
		filled := trimRow(row)
		fits := len(row) >= least && len(filled) <= width
		switch {
		case text[0] == '#' && (!fits || separator == ' '):
			return nil, comment
		case err != nil && separator == ' ':
			return nil, badQuotes
		case err != nil:
			return nil, err
		case len(filled) == 0:
			return nil, nil
		case slices.EqualFunc(filled, header, isSameName):
			return nil, headerAgain
		case fits:
			return row, nil
		case separator != ' ':
			return nil, fmt.Errorf("%d fields, but %s %d", len(row), widthFrom, width)
		case len(row) < width:
			return nil, tooShort
		}
		// The last column is text with spaces in it. noteDoubts tells of that.
		row[width-1] = strings.Join(row[width-1:], " ")
		return row, nil
	}
	return l
}

func isSameName(field, name string) bool {
	return strings.EqualFold(strings.TrimLeft(field, "# "), strings.TrimLeft(name, "# "))
}

// detectTable lays out a sample as a table, or else as a list of keys.
func detectTable(sample []Line, named Format, o Options) (*layout, error) {
	// In a list, or among other rows, "key" may be just one more value.
	if found := keyHeaders(sample); found != nil && (named == Table || found[0].at == 0 || len(found[0].titles) > 1) {
		h := found[0]
		if len(found) > 1 && !slices.EqualFunc(h.titles, found[1].titles, isSameName) {
			return nil, &lineError{sample[found[1].at].Number, fmt.Errorf("either this or line %d may be the header: remove one", sample[h.at].Number)}
		}
		return tableLayout(sample, h.at, h.separator, h.titles), nil
	}
	separator, width, top := findSeparator(sample)
	if width < 2 {
		return detectList(sample, named, o)
	}
	if l, at := findHeader(sample, separator, width, o); l != nil && (named != Keys || separator != ' ' || at == 0 || sample[at].Text[0] == '#') {
		return l, nil
	}
	l := tableLayout(sample, top, separator, make([]string, width))
	columns := l.measure(l.rows(sample))
	asked := named == Table || o.NeedSizes || len(o.columnNames()) > 0
	if !asked && separator != '\t' && !holdsRecords(columns, separator) {
		l = keysLayout("")
		l.notef("each whole line is a key, though %s split it in %d; -key and -size pick a part by its number", separatorNames[separator], width)
		if c := first(filter(columns[1:], (*column).holdsIntegers)); c != nil {
			l.notef("if part %d is a size, -size %[1]d replays by bytes", c.at+1)
		}
	} else if separator == ' ' && width == 4 && count(columns, (*column).holdsIntegers) == width {
		l.notef(`if the lines are "start count ...", give -format arc`)
	}
	return l, nil
}

// milliseconds matches the comma in a time such as 10:00:00,123.
var milliseconds = regexp.MustCompile(`^[^,]*\d:\d\d:\d\d,\d{3}[ \]]`)

// findSeparator returns the separator that splits the most lines into one number
// of fields, that number, and the first such line. The width is 0 if there is none.
func findSeparator(sample []Line) (separator byte, width, top int) {
	best := 0.0
	for _, s := range []byte(separators) {
		widths, lines, usual := make([]int, len(sample)), map[int]int{}, 0
		var fields []string
		for i, line := range sample {
			var err error
			fields, err = splitFields(fields[:0], line.Text, s)
			if err != nil || s == ',' && milliseconds.MatchString(line.Text) {
				fields = fields[:0]
			}
			widths[i] = len(fields)
			if lines[widths[i]]++; lines[widths[i]] > lines[usual] {
				usual = widths[i]
			}
		}
		start := slices.Index(widths, usual)
		fitting := lines[usual]
		if s == ' ' { // the last column may have spaces in it
			fitting = count(widths[start:], func(w int) bool { return w >= usual })
		}
		share := float64(fitting) / float64(len(sample)-start)
		// A later separator must fit clearly better, as times and prose have spaces.
		if usual > 1 && start < headerDepth && share >= 0.6 && share > best*1.25 {
			separator, width, top, best = s, usual, start, share
		}
	}
	return separator, width, top
}

// holdsRecords tells the rows of a table without a header from keys that have a
// separator in them, such as "user 12". Rows are numbers between spaces, or have a
// likely key and beside it a time, a serial number, or both reads and writes.
func holdsRecords(columns []*column, separator byte) bool {
	key := likeliestKey(columns)
	showsRows := func(c *column) bool {
		// A scan over keys such as "user 1", "user 2" has a serial number too, but last.
		isSerial := (c.rising || c.unique()) && (c.at < key.at || key.kind == pathKind)
		return c != key && (isSerial || c.kind == timeKind || c.readsAndWrites() && c.holdsOperations())
	}
	return key != nil && slices.ContainsFunc(columns, showsRows) || separator == ' ' && count(columns, (*column).holdsIntegers) == len(columns)
}

// detectList lays out a sample of one column. A first line that is a usual name
// for keys, and unlike the other lines, is a header.
func detectList(sample []Line, named Format, o Options) (*layout, error) {
	l, title := keysLayout(""), strings.Trim(sample[0].Text, "\" \t")
	differs := l.measure(l.rows(sample[1:]))[0].isUnlike(title)
	if title == o.Key && !isDigits(title) || isUsualName(title) && (differs || named == Table) || differs && named == Table {
		l = keysLayout(title)
		l.start, l.description = sample[0].Number+1, l.description+", below a header"
		return l, nil
	}
	if at := slices.IndexFunc(sample, func(line Line) bool { return strings.Contains(strings.TrimSpace(line.Text), "\t") }); at >= 0 {
		return nil, &lineError{sample[at].Number, errors.New("this line has several columns, but the lines agree on no number of them; -format keys takes each whole line as a key")}
	}
	if named == Table && slices.ContainsFunc(sample, func(line Line) bool { return strings.ContainsAny(line.Text, ",;") }) {
		l.notef("each whole line is a key, as the lines agree on no number of columns; -format keys confirms that")
	}
	return l, nil
}
