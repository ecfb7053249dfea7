package trace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/shardlru/shardlru/bench/internal/report"
)

// maxOperations bounds the operations that are counted by name.
const maxOperations = 100

// skipped counts the lines that made no request.
type skipped struct {
	reasons    []skippedLines
	notReads   int
	operations map[string]*int
}

type skippedLines struct {
	reason skip
	count  int
	first  Line
}

func (s *skipped) add(reason skip, line Line) {
	at := slices.IndexFunc(s.reasons, func(l skippedLines) bool { return l.reason == reason })
	if at < 0 {
		at, s.reasons = len(s.reasons), append(s.reasons, skippedLines{reason: reason, first: line})
	}
	s.reasons[at].count++
}

func (s *skipped) addOperation(name string) {
	if s.notReads++; s.operations == nil {
		s.operations = map[string]*int{}
	}
	if s.operations[name] == nil && len(s.operations) < maxOperations {
		s.operations[strings.Clone(name)] = new(int)
	}
	if n := s.operations[name]; n != nil {
		*n++
	}
}

func (s *skipped) notes() (notes []string) {
	if s.notReads > 0 {
		names := slices.SortedFunc(maps.Keys(s.operations), func(a, b string) int {
			return cmp.Or(*s.operations[b]-*s.operations[a], cmp.Compare(a, b))
		})
		const most = 8
		var counts []string
		for _, name := range names[:min(most, len(names))] {
			counts = append(counts, fmt.Sprintf("%s %q", report.Count(*s.operations[name]), shorten(name)))
		}
		if len(names) > most {
			counts = append(counts, "...")
		}
		notes = append(notes, fmt.Sprintf("skipped %s other than reads (%s); -reads says what counts", plural(s.notReads, "line"), strings.Join(counts, ", ")))
	}
	for _, l := range s.reasons {
		notes = append(notes, fmt.Sprintf("skipped %s %s, first at line %d: %q", plural(l.count, "line"), string(l.reason), l.first.Number, shorten(l.first.Text)))
	}
	return notes
}
