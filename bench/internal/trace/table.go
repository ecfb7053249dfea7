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

// tableLayout reads rows of a width. The header's names are nil if there is none.
func tableLayout(h header, width int) *layout {
	l := &layout{format: Table, separator: h.separator, header: h.names, names: h.names}
	l.description = "a table with " + separatorNames[h.separator] + " and a header"
	widthFrom := "the header has"
	if h.names == nil {
		l.description = "a table with " + separatorNames[h.separator] + " and no header"
		l.names, widthFrom = make([]string, width), "the other rows have"
	}
	rows, least := make([][]string, 1), width
	if h.names != nil {
		least = len(trimRow(h.names))
	}
	l.split = func(text string) ([][]string, error) {
		row, err := splitFields(rows[0][:0], text, h.separator)
		rows[0] = row
		filled := trimRow(row)
		fits := len(row) >= least && len(filled) <= width
		switch {
		case text[0] == '#' && (!fits || h.separator == ' '):
			return nil, comment
		case err != nil && h.separator == ' ':
			return nil, badQuotes
		case err != nil:
			return nil, err
		case len(filled) == 0:
			return nil, nil
		case slices.EqualFunc(filled, trimRow(h.names), isSameName):
			return nil, headerAgain
		case fits:
			rows[0] = append(row, make([]string, max(width-len(row), 0))...)
		case h.separator != ' ':
			return nil, fmt.Errorf("%d fields, but %s %d", len(row), widthFrom, width)
		case len(row) < width:
			return nil, tooShort
		default: // the last column is text with spaces in it; readRows tells of that
			row[width-1] = strings.Join(row[width-1:], " ")
		}
		return rows, nil
	}
	return l
}

func isSameName(field, name string) bool {
	return strings.EqualFold(strings.TrimLeft(field, "# "), strings.TrimLeft(name, "# "))
}

// detectTable lays out a sample as a table, or else as a list of keys.
func detectTable(sample []Line, named Format, o Options) (*layout, error) {
	separator, width, top := findSeparator(sample)
	found := keyHeaders(sample)
	// In a list, or among other rows, "key" may be just one more value.
	if len(found) > 0 && (named == Table || found[0].at == 0 || len(found[0].names) > 1) {
		if len(found) > 1 && !slices.EqualFunc(found[0].names, found[1].names, isSameName) {
			return nil, &lineError{sample[found[1].at].Number, fmt.Errorf("either this or line %d may be the header: remove one", sample[found[0].at].Number)}
		}
		return headedLayout(sample, found[0]), nil
	}
	if width < 2 {
		return detectList(sample, named, o)
	}
	if h, ok := findHeader(sample, separator, width, o); ok && (named != Keys || separator != ' ' || h.at == 0 || sample[h.at].Text[0] == '#') {
		return headedLayout(sample, h), nil
	}
	l := tableLayout(header{separator: separator}, width)
	l.skipTitle(sample, top)
	columns := profile(l.rows(sample), width)
	asked := named == Table || o.NeedSizes || len(o.columnNames()) > 0
	if !asked && separator != '\t' && !holdsRecords(columns, separator) {
		l = keysLayout(0)
		l.notes = []string{fmt.Sprintf("each whole line is a key, though %s split it in %d; -key and -size pick a part by its number", separatorNames[separator], width)}
		if at := slices.IndexFunc(columns[1:], func(c column) bool { return c.kind == integerKind }); at >= 0 {
			l.notef("if part %d is a size, -size %[1]d replays by bytes", at+2)
		}
	} else if separator == ' ' && width == 4 && allIntegers(columns) {
		l.notes = append(l.notes, `if the lines are "start count ...", give -format arc`)
	}
	return l, nil
}

func headedLayout(sample []Line, h header) *layout {
	l := tableLayout(h, len(h.names))
	l.skipTitle(sample, h.at)
	l.start++
	return l
}

// skipTitle starts the table at a line of the sample.
func (l *layout) skipTitle(sample []Line, top int) {
	if l.start = sample[top].Number; top > 0 {
		l.notes = append(l.notes, fmt.Sprintf("skipped %s above the table, which starts at line %d", plural(top, "line"), l.start))
	}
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
		first := slices.Index(widths, usual)
		fitting := lines[usual]
		if s == ' ' { // the last column may have spaces in it
			fitting = count(widths[first:], func(w int) bool { return w >= usual })
		}
		share := float64(fitting) / float64(len(sample)-first)
		// A later separator must fit clearly better, as times and prose have spaces.
		if usual > 1 && first < headerDepth && share >= 0.6 && share > best*1.25 {
			separator, width, top, best = s, usual, first, share
		}
	}
	return separator, width, top
}

// holdsRecords tells the rows of a table without a header from keys that have a
// separator in them, such as "user 12". Rows are numbers between spaces, or have a
// likely key and beside it a time, a serial number, or both reads and writes.
func holdsRecords(columns []column, separator byte) bool {
	key := likeliestKey(columns)
	for i, c := range columns {
		if key < 0 || i == key {
			continue
		}
		// A scan over keys such as "user 1", "user 2" has a serial number too, but last.
		isSerial := (c.rising || c.unique()) && (i < key || columns[key].kind == pathKind)
		if isSerial || c.kind == timeKind || c.reads > 0 && c.writes > 0 && c.holdsOperations() {
			return true
		}
	}
	return separator == ' ' && allIntegers(columns)
}

func allIntegers(columns []column) bool {
	return !slices.ContainsFunc(columns, func(c column) bool { return c.kind != integerKind })
}

// detectList lays out a sample of one column. A first line that is a usual name
// for keys, and unlike the other lines, is a header.
func detectList(sample []Line, named Format, o Options) (*layout, error) {
	first, below := strings.Trim(sample[0].Text, "\" \t"), profile(keysLayout(0).rows(sample[1:]), 1)[0]
	differs := kindOf(first) == textKind && below.kind != textKind && below.counts[first] == 0
	if first == o.Key && !isDigits(first) || isUsualName(first) && (differs || named == Table) || differs && named == Table {
		l := keysLayout(sample[0].Number + 1)
		l.names, l.description = []string{first}, l.description+", below a header"
		return l, nil
	}
	if at := slices.IndexFunc(sample, func(line Line) bool { return strings.Contains(strings.TrimSpace(line.Text), "\t") }); at >= 0 {
		return nil, &lineError{sample[at].Number, errors.New("this line has several columns, but the lines agree on no number of them; -format keys takes each whole line as a key")}
	}
	l := keysLayout(0)
	if named == Table && slices.ContainsFunc(sample, func(line Line) bool { return strings.ContainsAny(line.Text, ",;") }) {
		l.notes = []string{"each whole line is a key, as the lines agree on no number of columns; -format keys confirms that"}
	}
	return l, nil
}
