package trace

import (
	"cmp"
	"errors"
)

// maxQuotedLines is how many lines a table's quoted field may span.
const maxQuotedLines = 100

const noKey skip = "without the key"

// A rowReader turns the lines of a file into requests, by a plan.
type rowReader struct {
	*plan
	b       *builder
	sample  [][]string
	skipped skipped
	anyVerb bool // -reads all

	overlong  int    // rows of a table with more fields than its columns
	firstLine int    // of the first row
	lastKey   string // the latest request's
}

func readRows(b *builder, text *lineReader, l *layout, o Options) error {
	sample := l.rows(text.wholeLines())
	p, err := newPlan(l, sample, o)
	if err != nil {
		return err
	}
	r := rowReader{plan: p, b: b, sample: sample, anyVerb: o.Reads != ""}
	for line, ok := text.next(); ok; line, ok = text.next() {
		if line.Number < l.start {
			continue
		}
		r.firstLine = cmp.Or(r.firstLine, line.Number)
		rows, err := l.split(line.Text)
		for joined := 1; errors.Is(err, errOpenQuote) && joined < maxQuotedLines; joined++ {
			more, ok := text.next()
			if !ok {
				break
			}
			line.Text += "\n" + more.Text
			rows, err = l.split(line.Text)
		}
		if text.err != nil {
			break
		}
		if line.unended && r.dropIfCut(line, rows, err) {
			continue
		}
		if err := r.add(line, rows, err); err != nil {
			return &lineError{line.Number, err}
		}
	}
	if text.err != nil {
		return text.err
	}
	return r.finish(text, o)
}

// add takes the result of splitting a line. It returns an error only if that
// must stop the reading.
func (r *rowReader) add(line Line, rows [][]string, err error) error {
	for i := 0; err == nil && i < len(rows); i++ {
		err = r.addRow(rows[i])
	}
	if err == nil {
		return nil
	}
	var reason skip
	var other notRead
	switch {
	case errors.As(err, &other):
		r.skipped.addOperation(string(other))
	case errors.As(err, &reason):
		r.skipped.add(reason, line)
	default:
		return err
	}
	return nil
}

// A notRead is the error for a row of some other operation, which it names.
type notRead string

func (n notRead) Error() string { return string(n) + " is not a read" }

func (r *rowReader) addRow(row []string) error {
	key, method := r.keyOf(row), ""
	isText := r.format == Table || r.format == Keys
	if !isText && isAbsent(key) {
		return noKey
	}
	if r.reads != nil {
		if method = row[r.reads.column]; !r.reads.isRead(method) {
			return notRead(method)
		}
	}
	if r.requestLines {
		var ok bool
		if method, key, _, ok = splitRequest(key); !ok {
			return badRequest
		}
		if !r.anyVerb && verbOf(method, false) != readVerb {
			return notRead(method)
		}
	}
	if isText {
		if err := checkKey(key); err != nil {
			return err
		}
		if len(row) > len(r.names) && row[len(r.names)] != "" {
			r.overlong++
		}
	}
	r.lastKey = key
	if r.sizeAt < 0 {
		r.b.request(r.b.keyNumber(key))
		return nil
	}
	size, err := parseSize(row[r.sizeAt])
	if err != nil {
		return err
	}
	if method == "HEAD" || r.statusAt >= 0 && isPartial(row[r.statusAt]) {
		size = unknownSize
	}
	r.b.requestSized(r.b.keyNumber(key), size)
	return nil
}

// finish tells what was taken, and what gives reason to doubt it.
func (r *rowReader) finish(text *lineReader, o Options) error {
	if err := r.checkGuesses(o); err != nil {
		return err
	}
	b := r.b
	b.Summary, b.Notes = r.summary(r.sample), append(r.notes, r.skipped.notes()...)
	if text.holes {
		b.notef("skipped a run of NUL bytes, such as a log has after it is truncated")
	}
	if r.overlong > 0 {
		b.notef("in %s with too many fields, the last column took the rest of the line", plural(r.overlong, "row"))
	}
	if b.Weighted() {
		b.finishSizes()
	}
	r.noteDoubts(o)
	return nil
}
