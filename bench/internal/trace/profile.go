package trace

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A column sums up the values that the sample has at one place in its rows.
type column struct {
	name    string         // as plainName gives it
	counts  map[string]int // of each value
	filled  int            // rows that have a value
	example string         // the first value
	kind    kind           // of four values in five, or else textKind
	mean    float64        // of numbers
	rising  bool           // the values are numbers that seldom fall, as times are

	reads, writes int // values that name such an operation
}

func profile(rows [][]string, width int, names ...string) []column {
	columns := make([]column, width)
	for i := range columns {
		c := &columns[i]
		if c.counts = map[string]int{}; i < len(names) {
			c.name = plainName(names[i])
		}
		var values []string
		for _, row := range rows {
			if i < len(row) && !isAbsent(row[i]) {
				values = append(values, row[i])
				c.counts[row[i]]++
			}
		}
		if c.filled = len(values); c.filled > 0 {
			c.example = values[0]
			c.classify()
			c.measure(values)
		}
	}
	return columns
}

func (c *column) classify() {
	var byKind [kinds]int
	for value, n := range c.counts {
		byKind[kindOf(value)] += n
		switch verbOf(value, c.isOperationName()) {
		case readVerb:
			c.reads += n
		case writeVerb:
			c.writes += n
		}
	}
	if byKind[fractionKind] > 0 { // some fractions happen to be whole
		byKind[fractionKind], byKind[integerKind] = byKind[fractionKind]+byKind[integerKind], 0
	}
	if most := slices.Max(byKind[:]); 5*most >= 4*c.filled {
		c.kind = kind(slices.Index(byKind[:], most))
	}
}

func (c *column) measure(values []string) {
	if !c.numeric() {
		return
	}
	var previous, first, deepestFall, highest float64
	rises, falls := 0, 0
	for i, value := range values {
		x, _ := strconv.ParseFloat(value, 64) // the odd word counts as 0
		switch {
		case i == 0:
			first = x
		case x > previous:
			rises++
		case x < previous:
			falls, deepestFall = falls+1, max(deepestFall, previous-x)
		}
		c.mean += x / float64(len(values))
		previous, highest = x, max(highest, x)
	}
	// Requests that overlap are logged a little out of order, but a loop over keys
	// falls all the way. Seconds since 1970 are a time even if they hardly move.
	whole, _, _ := strings.Cut(c.example, ".")
	isEpoch := len(whole) >= 10 && len(whole)%3 == 1 && whole[0] == '1' && strings.HasPrefix(values[len(values)-1], whole[:4]) && falls <= len(values)/4
	c.rising = isEpoch || rises > 1 && falls <= rises/20 && deepestFall < (highest-first)/2
}

func (c *column) numeric() bool { return c.kind == integerKind || c.kind == fractionKind }

// unique reports whether a good many values are all different, as the IDs of
// requests are.
func (c *column) unique() bool { return c.filled >= 8 && len(c.counts) == c.filled }

// originName matches the fields in which a shipper says where a log came from.
var originName = regexp.MustCompile(`(^|\.)(log\.(file|origin)|kubernetes|container|process)\.`)

// plainName reduces "request.Cache-Key" to "cachekey". The parts of a URL keep their
// parent, as in "urlpath", and every field about a log's origin is "origin".
func plainName(name string) string {
	if originName.MatchString(name) {
		return "origin"
	}
	if parent, part, ok := strings.Cut(name, "url."); ok && (parent == "" || strings.HasSuffix(parent, ".")) {
		name = "url" + part
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name[strings.LastIndexByte(name, '.')+1:])
}
