package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A column is one place in a layout's rows. Whatever the format, flags, guesses and
// messages all deal in columns.
type column struct {
	at    int    // in a row
	title string // as the file spells it; "" if it has none
	name  string // the title, as plainName gives it
	label string // what messages call it
	profile
}

// of returns the column's value in a row, or "" if the row or the column is missing.
func (c *column) of(row []string) string {
	if c == nil || c.at >= len(row) {
		return ""
	}
	return row[c.at]
}

// A profile sums up a column's values in the sample.
type profile struct {
	counts  map[string]int // of each value
	filled  int            // rows that have a value
	example string         // the first value
	kind    kind           // of four values in five, or else textKind
	mean    float64        // of numbers
	rising  bool           // the values are numbers that seldom fall, as times are

	verbs [verbs]int // how many values name each kind of operation
}

// measure replaces the column's profile with that of some rows.
func (c *column) measure(rows [][]string) {
	c.profile = profile{counts: map[string]int{}}
	var values []string
	for _, row := range rows {
		if value := c.of(row); !isAbsent(value) {
			values = append(values, value)
			c.counts[value]++
		}
	}
	if c.filled = len(values); c.filled == 0 {
		return
	}
	c.example = values[0]
	var byKind [kinds]int
	for value, n := range c.counts {
		byKind[kindOf(value)] += n
		c.verbs[verbOf(value, c.isOperationName())] += n
	}
	if byKind[fractionKind] > 0 { // some fractions happen to be whole
		byKind[fractionKind], byKind[integerKind] = byKind[fractionKind]+byKind[integerKind], 0
	}
	if most := slices.Max(byKind[:]); 5*most >= 4*c.filled {
		c.kind = kind(slices.Index(byKind[:], most))
	}
	if c.numeric() {
		c.mean, c.rising = trend(values)
	}
}

// trend returns the mean of some numbers, and whether they seldom fall.
func trend(values []string) (mean float64, rising bool) {
	start, _ := strconv.ParseFloat(values[0], 64)
	previous, deepestFall, highest := start, 0.0, 0.0
	rises, falls := 0, 0
	for _, value := range values {
		x, _ := strconv.ParseFloat(value, 64) // the odd word counts as 0
		if x > previous {
			rises++
		} else if x < previous {
			falls, deepestFall = falls+1, max(deepestFall, previous-x)
		}
		mean += x / float64(len(values))
		previous, highest = x, max(highest, x)
	}
	// Requests that overlap are logged a little out of order, but a loop over keys
	// falls all the way. Seconds since 1970 are a time even if they hardly move.
	whole, _, _ := strings.Cut(values[0], ".")
	isEpoch := len(whole) >= 10 && len(whole)%3 == 1 && whole[0] == '1' && strings.HasPrefix(values[len(values)-1], whole[:4]) && falls <= len(values)/4
	return mean, isEpoch || rises > 1 && falls <= rises/20 && deepestFall < (highest-start)/2
}

func (c *column) hasTitle() bool { return c.title != "" }

func (c *column) holdsIntegers() bool { return c.kind == integerKind }

func (c *column) numeric() bool { return c.kind == integerKind || c.kind == fractionKind }

// unique reports whether a good many values are all different, as the IDs of
// requests are.
func (c *column) unique() bool { return c.filled >= 8 && len(c.counts) == c.filled }

// isUnlike reports whether a word stands out above the column's values, as a name does.
func (c *column) isUnlike(word string) bool {
	return kindOf(word) == textKind && c.kind != textKind && c.counts[word] == 0
}

// addColumns appends a column for each title.
func (l *layout) addColumns(titles ...string) {
	for _, title := range titles {
		label := fmt.Sprintf("%s %q", l.noun(), title)
		if title == "" {
			label = fmt.Sprintf("%s %d", l.noun(), len(l.columns)+1)
		}
		l.columns = append(l.columns, &column{at: len(l.columns), title: title, name: plainName(title), label: label})
	}
}

// measure profiles the columns by some rows, and returns them.
func (l *layout) measure(rows [][]string) []*column {
	for _, c := range l.columns {
		c.measure(rows)
	}
	return l.columns
}

// titled returns the columns that have a title, in any letter case.
func (l *layout) titled(title string) []*column {
	return filter(l.columns, func(c *column) bool { return title != "" && strings.EqualFold(c.title, title) })
}

// find is like titled, but also knows a nested field by the end of its path.
func (l *layout) find(title string) []*column {
	if found := l.titled(title); found != nil || isDigits(title) {
		return found
	}
	return filter(l.columns, func(c *column) bool { return strings.HasSuffix(strings.ToLower(c.title), "."+strings.ToLower(title)) })
}

// pick returns the one column that a flag names or numbers.
func (l *layout) pick(flag, title string) (*column, error) {
	title = strings.TrimSpace(title)
	found := l.find(title)
	switch n, err := strconv.Atoi(title); {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return nil, fmt.Errorf("two %ss are named %q: pick one with %s, out of %s", l.noun(), title, flag, l.list())
	case err == nil && n >= 1 && n <= len(l.columns):
		return l.columns[n-1], nil
	}
	return nil, fmt.Errorf("%s %s: no such %s in %s, which has %s", flag, title, l.noun(), l.description, l.list())
}

// flagValue returns a word that picks a column on a command line.
func (l *layout) flagValue(c *column) string {
	if len(l.titled(c.title)) == 1 && !strings.ContainsAny(c.title, ` ,=()[]$"'`) {
		return c.title
	}
	return strconv.Itoa(c.at + 1)
}

// list shows the columns that a flag can pick.
func (l *layout) list() string {
	var items []string
	shown := 0 // columns after the last title are left out
	for _, c := range l.columns {
		items = append(items, fmt.Sprintf("%d %q", c.at+1, shorten(c.title)))
		if c.hasTitle() {
			shown = len(items)
		}
	}
	if shown == 0 {
		return plural(len(l.columns), l.noun())
	}
	return listSome(items, min(shown, 30))
}
