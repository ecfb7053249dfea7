package trace

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/report"
)

const (
	maxQuotedLines = 100 // how many lines a table's quoted field may span
	maxOperations  = 100 // how many operations are counted by name

	noKey   skip = "without the key"
	notRead skip = "other than reads"
)

// A rowReader turns the lines of a file into requests, by a plan.
type rowReader struct {
	*plan
	b     *builder
	costs costReader

	skipped    []tally
	operations map[string]int // the rows of each that is not a read
	overlong   int            // rows of a table with more fields than its columns
	firstLine  int            // of the first row
	lastKey    string         // the latest request's
}

// A tally counts the lines that were skipped for one reason.
type tally struct {
	reason skip
	count  int
	first  Line
}

func readRows(b *builder, text *lineReader, l *layout, o Options) error {
	p, err := newPlan(l, text.wholeLines(), o)
	if err != nil {
		return err
	}
	r := rowReader{plan: p, b: b, operations: map[string]int{}}
	for line, ok := text.next(); ok; line, ok = text.next() {
		if line.Number < l.start {
			continue
		}
		if err := r.addLine(&line, text); err != nil && !r.skip(line, err) {
			return cmp.Or[error](text.err, &lineError{line.Number, err})
		}
	}
	if err := cmp.Or(text.err, r.checkGuesses()); err != nil {
		return err
	}
	r.noteSkipped()
	if text.holes {
		r.notef("skipped a run of NUL bytes, such as a log has after it is truncated")
	}
	if b.Weighted() {
		b.finishSizes(r.notef)
	}
	if r.cost != nil {
		if err := r.finishCosts(); err != nil {
			return err
		}
	}
	b.Summary = r.summary()
	r.noteDoubts()
	b.Notes = r.notes
	return nil
}

// addLine adds a line's requests. If a quoted field goes on, so does the line.
func (r *rowReader) addLine(line *Line, text *lineReader) error {
	r.firstLine = cmp.Or(r.firstLine, line.Number)
	row, err := r.split(line.Text)
	for joined := 1; errors.Is(err, errOpenQuote) && joined < maxQuotedLines; joined++ {
		more, ok := text.next()
		if !ok {
			break
		}
		line.Text += "\n" + more.Text
		row, err = r.split(line.Text)
	}
	if err == nil && row == nil || line.unended && r.dropIfCut(*line, row, err) {
		return nil
	}
	if err == nil {
		err = r.addRow(row)
	}
	// A Redis command's further keys each take the place of its first.
	for i := monitorKey + 1; r.format == Monitor && err == nil && i < len(row); i++ {
		row[monitorKey] = row[i]
		err = r.addRow(row)
	}
	return err
}

func (r *rowReader) addRow(row []string) error {
	key, operation := r.keyOf(row), r.operation.of(row)
	if !r.isTabular() && isAbsent(key) {
		return noKey
	}
	isRead := r.operation == nil || r.isRead(operation)
	if isRead && r.request != nil {
		method, target, _, ok := splitRequest(r.request.of(row))
		if !ok {
			return badRequest
		}
		row[r.request.at] = target
		key, operation = r.keyOf(row), method
		isRead = r.o.Reads != "" || verbOf(operation, false) == readVerb
	}
	if !isRead {
		if len(r.operations) < maxOperations || r.operations[operation] > 0 {
			r.operations[operation]++
		}
		return notRead
	}
	if r.isTabular() {
		if err := checkKey(key); err != nil {
			return err
		}
		if len(row) > len(r.columns) && row[len(r.columns)] != "" {
			r.overlong++
		}
	}
	r.lastKey = key
	if r.cost != nil {
		if err := r.costs.add(r.cost.of(row)); err != nil {
			return err
		}
	}
	if r.size == nil {
		r.b.request(r.b.keyNumber(key))
		return nil
	}
	size, err := parseSize(r.size.of(row))
	if err != nil {
		return err
	}
	if operation == "HEAD" || isPartial(r.status.of(row)) {
		size = unknownSize
	}
	r.b.requestSized(r.b.keyNumber(key), size)
	return nil
}

// skip counts a line as skipped, or returns false if its error must stop the reading.
func (r *rowReader) skip(line Line, err error) bool {
	var reason skip
	if !errors.As(err, &reason) {
		return false
	}
	at := slices.IndexFunc(r.skipped, func(t tally) bool { return t.reason == reason })
	if at < 0 {
		at, r.skipped = len(r.skipped), append(r.skipped, tally{reason: reason, first: line})
	}
	r.skipped[at].count++
	return true
}

func (r *rowReader) noteSkipped() {
	var commonest []string
	for _, name := range slices.SortedFunc(maps.Keys(r.operations), func(a, b string) int {
		return cmp.Or(r.operations[b]-r.operations[a], cmp.Compare(a, b))
	}) {
		commonest = append(commonest, fmt.Sprintf("%s %q", report.Count(r.operations[name]), shorten(name)))
	}
	for _, t := range r.skipped {
		detail := fmt.Sprintf(", first at line %d: %q", t.first.Number, shorten(t.first.Text))
		if t.reason == notRead {
			detail = fmt.Sprintf(" (%s); -reads says what counts", listSome(commonest, 8))
		}
		r.notef("skipped %s %s%s", plural(t.count, "line"), string(t.reason), detail)
	}
}
