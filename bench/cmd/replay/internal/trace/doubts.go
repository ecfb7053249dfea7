package trace

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// checkGuesses refuses a trace if a guess has plainly gone wrong, as its hit ratios
// would look like an answer. A flag that makes the choice is always believed.
func (r *rowReader) checkGuesses() error {
	b, o, key := r.b, r.o, r.key[0]
	if r.format == Access && o.Key == "" {
		key = r.columns[accessURL]
	}
	wholeLines := r.format == Keys && o.Format != Keys && o.Key == ""
	guessed, id := r.guessedKey || r.request != nil && o.Key == "", likelierID(r.others(), len(b.numbers))
	// An access log fixes its key, but a long one with one URL has its objects elsewhere.
	oneURL := r.format == Access && o.Format == "" && o.Key == "" && len(b.Requests) >= 8
	switch {
	case guessed && key.kind == pathKind && id != nil && len(b.Requests) > fewKeys:
		return fmt.Errorf("the likeliest key, %s, has only %s, and %s has many more: pick one with -key %s or -key %s",
			key.label, plural(len(b.numbers), "value"), id.label, r.flagValue(key), r.flagValue(id))
	case (r.guessedKey || oneURL) && len(b.numbers) == 1 && len(b.Requests) > 1:
		return fmt.Errorf("the likeliest key, %s, is %q in every request: pick the key with -key, out of %s", key.label, shorten(key.example), r.list())
	case wholeLines && r.keysAreLogLines():
		return fmt.Errorf("lines such as %q are in no known format, and look like a log's, not like keys: "+
			"pick a column with -key and its number, or give -format keys if each whole line is a key", shorten(r.lastKey))
	case r.guessedKey && r.keysAreLogLines():
		return fmt.Errorf("the likeliest key, %s, holds lines of a log, such as %q: pick the key with -key, out of %s", key.label, shorten(r.lastKey), r.list())
	case r.guessedKey && len(r.columns) > 3 && 4*r.overlong > len(b.Requests) && key.kind != pathKind:
		return fmt.Errorf("the lines agree on no number of columns, so %s, such as %q, may not be the key: pick it with -key, out of %s", key.label, shorten(r.lastKey), r.list())
	case b.Weighted() && (o.NeedSizes || o.Size != "") && b.unsized == len(b.Requests),
		b.Weighted() && r.guessedSize && slices.Max(b.Sizes) <= 1:
		return r.noSizes()
	case r.format == Keys && o.Format != Keys && len(r.sample) > 2 && r.onlyWord(r.sample[0][0]):
		return &lineError{r.firstLine, fmt.Errorf("%q may be a title, as all other keys are numbers: remove it, or give -format keys", shorten(r.sample[0][0]))}
	}
	return nil
}

// keysAreLogLines reports whether most keys are several words with a time or a URL
// among them, or several fields that never come again.
func (r *rowReader) keysAreLogLines() bool {
	allNew, lines := len(r.b.Requests) >= 8 && r.b.nearlyAllNew(), 0
	for key := range r.b.numbers {
		if strings.HasPrefix(key, "/") || !strings.ContainsAny(key, separators) {
			continue
		}
		fields := strings.FieldsFunc(key, func(c rune) bool { return strings.ContainsRune(separators, c) })
		if len(fields) >= 3 && (allNew || hasClock(key) || strings.Contains(key, " /") && strings.Contains(key, "GET ")) {
			lines++
		}
	}
	return 2*lines > len(r.b.numbers)
}

// noSizes lists the columns of numbers that -size could pick.
func (r *rowReader) noSizes() error {
	var numbers []string
	for _, c := range r.columns {
		if c.holdsIntegers() && c != r.size && !c.holdsStatuses() {
			numbers = append(numbers, fmt.Sprintf("%s (such as %s)", r.flagValue(c), c.example))
		}
	}
	message, flag := "no request shows its object's size: ", "-size"
	if r.format == Access {
		flag = "-format access -size"
	}
	if numbers != nil {
		message += fmt.Sprintf("pick a %s with %s, out of %s; or ", r.noun(), flag, strings.Join(numbers, ", "))
	}
	return errors.New(message + "replay by entries, with -size none and -capacities that have no unit")
}

// onlyWord reports whether the first key is a word that is asked for once, and all
// others are numbers.
func (r *rowReader) onlyWord(word string) bool {
	for key := range r.b.numbers {
		if key != word && !isDigits(key) {
			return false
		}
	}
	return kindOf(word) == textKind && count(r.b.Requests, func(object uint32) bool { return object == 0 }) == 1
}

// noteDoubts tells of rows that count as requests, but may be something else.
func (r *rowReader) noteDoubts() {
	b := r.b
	if r.overlong > 0 {
		r.notef("in %s with too many fields, the last column took the rest of the line", plural(r.overlong, "row"))
	}
	if r.isTabular() && r.o.Format != Keys && len(r.sample) > 2 {
		isOdd := func(c *column) bool { return !isAbsent(c.of(r.sample[0])) && c.isUnlike(c.of(r.sample[0])) }
		if c := first(filter(r.measure(r.sample[1:]), isOdd)); c != nil {
			r.notef("line %d is read as a row, though %q is unlike the values below it: remove it if it is a title or holds units", r.firstLine, shorten(c.of(r.sample[0])))
		}
	}
	if last := strings.ToLower(r.lastKey); r.format == Table && (last == "total" || last == "totals" || last == "sum") {
		r.notef("the last row, %q, counts as a request: remove it if it holds totals", r.lastKey)
	}
	if len(b.Requests) > 1 && b.nearlyAllNew() {
		r.notef("nearly every request is for a new key (%s in %s), so little can hit; if the key has a time or an ID in it, pick another with -key, or another -format",
			plural(len(b.numbers), "key"), plural(len(b.Requests), "request"))
	}
}

// dropIfCut judges a last line that has no line end, from the result of splitting
// it. Editors save whole files so, but so ends a log that is copied while it is
// written. Either way it leaves a note.
func (r *rowReader) dropIfCut(line Line, row []string, err error) bool {
	if errors.Is(err, badRequest) {
		return false
	}
	if err != nil || r.looksCut(row) {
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
	if r.format == Table && len(r.titled("key")) > 0 {
		return false
	}
	// A key is compared with all keys, and another value with those of its key's rows.
	value, known := r.keyOf(row), slices.Collect(maps.Keys(r.b.numbers))
	if !slices.ContainsFunc(r.key, func(c *column) bool { return c.at == last }) {
		sameKey := filter(r.sample, func(whole []string) bool { return r.keyOf(whole) == value && last < len(whole) })
		value, known = row[last], nil
		for _, whole := range sameKey {
			known = append(known, whole[last])
		}
	}
	return !slices.Contains(known, value) && slices.ContainsFunc(known, func(whole string) bool { return strings.HasPrefix(whole, value) })
}

// filled returns the number of a row's columns up to its last value.
func (r *rowReader) filled(row []string) int {
	if r.format == Access && len(trimRow(row)) <= len(accessNames) {
		row = row[:accessPath] // the rest are not at the end of the line
	}
	return len(trimRow(row))
}
