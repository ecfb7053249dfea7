package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// checkGuesses refuses a trace if a guess has plainly gone wrong, as its hit ratios
// would look like an answer. A flag that makes the choice is always believed.
func (r *rowReader) checkGuesses(o Options) error {
	b := r.b
	wholeLines := r.format == Keys && o.Format != Keys && o.Key == ""
	switch {
	case r.guessedKey && len(b.numbers) == 1 && len(b.Requests) > 1:
		return fmt.Errorf("the likeliest key, %s, is %q in every request: pick the key with -key, out of %s", r.label(r.keyAt[0]), shorten(r.lastKey), r.list())
	case wholeLines && r.keysAreLogLines():
		return fmt.Errorf("lines such as %q are in no known format, and look like a log's, not like keys: "+
			"pick a column with -key and its number, or give -format keys if each whole line is a key", shorten(r.lastKey))
	case r.guessedKey && r.keysAreLogLines():
		return fmt.Errorf("the likeliest key, %s, holds lines of a log, such as %q: pick the key with -key, out of %s", r.label(r.keyAt[0]), shorten(r.lastKey), r.list())
	case r.guessedKey && len(r.names) > 3 && 4*r.overlong > len(b.Requests) && profile(r.sample, len(r.names))[r.keyAt[0]].kind != pathKind:
		return fmt.Errorf("the lines agree on no number of columns, so %s, such as %q, may not be the key: pick it with -key, out of %s", r.label(r.keyAt[0]), shorten(r.lastKey), r.list())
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
	for i, c := range profile(r.sample, len(r.names)) {
		if c.kind == integerKind && i != r.sizeAt && !c.holdsStatuses() {
			numbers = append(numbers, fmt.Sprintf("%s (such as %s)", r.flagValue(i), c.example))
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
func (r *rowReader) onlyWord(first string) bool {
	for key := range r.b.numbers {
		if key != first && !isDigits(key) {
			return false
		}
	}
	return kindOf(first) == textKind && count(r.b.Requests, func(object uint32) bool { return object == 0 }) == 1
}

// noteDoubts tells of rows that count as requests, but may be something else.
func (r *rowReader) noteDoubts(o Options) {
	b := r.b
	if (r.format == Table || r.format == Keys) && o.Format != Keys && len(r.sample) > 2 {
		for i, c := range profile(r.sample[1:], len(r.names)) {
			if first := r.sample[0][i]; c.kind != textKind && !isAbsent(first) && kindOf(first) == textKind && c.counts[first] == 0 {
				b.notef("line %d is read as a row, though %q is unlike the values below it: remove it if it is a title or holds units", r.firstLine, shorten(first))
				break
			}
		}
	}
	if last := strings.ToLower(r.lastKey); r.format == Table && (last == "total" || last == "totals" || last == "sum") {
		b.notef("the last row, %q, counts as a request: remove it if it holds totals", r.lastKey)
	}
	if len(b.Requests) > 1 && b.nearlyAllNew() {
		b.notef("nearly every request is for a new key (%s in %s), so little can hit; if the key has a time or an ID in it, pick another with -key, or another -format",
			plural(len(b.numbers), "key"), plural(len(b.Requests), "request"))
	}
}
