package trace

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// An operation is the column that tells reads from other rows.
type operation struct {
	column int
	isRead func(value string) bool
}

// A verb is what a value says was done.
type verb int

const (
	noVerb verb = iota
	readVerb
	writeVerb
)

var (
	operationNames = strings.Fields("op opcode operation method httpmethod requestmethod csmethod verb cmd command action event rw msg message")

	readWords  = strings.Fields("r read get gets gat gats getex mget hget hmget hgetall head lookup fetch")
	writeWords = strings.Fields(`w write set setex psetex setnx mset hset hmset put post patch options connect purge add replace append prepend cas
		incr decr insert update store stored del delete deleted hdel unlink remove removed evict evicted eviction expire invalidate invalidated flush`)

	// outcomeWords mean a read only in a column that is named for operations.
	outcomeWords = strings.Fields("hit miss select")
)

// verbOf classifies a value. If it may be a phrase, such as "cache get" or
// "CacheHit", the first word that is known decides.
func verbOf(value string, isPhrase bool) verb {
	switch word := strings.ToLower(value); {
	case slices.Contains(readWords, word), isPhrase && (slices.Contains(outcomeWords, word) || redisReads[word] != nil):
		return readVerb
	case slices.Contains(writeWords, word):
		return writeVerb
	case !isPhrase:
		return noVerb
	}
	for _, word := range words.FindAllString(value, maxWords) {
		if slices.Contains(outcomeWords, strings.ToLower(word)) {
			return readVerb
		}
		if v := verbOf(word, false); v != noVerb {
			return v
		}
	}
	return noVerb
}

// maxWords is how far into a message its operation is looked for.
const maxWords = 4

var words = regexp.MustCompile(`[A-Z]?[a-z]{2,}|[A-Z]{2,}`)

// remember saves calls of f, for the few values that most rows have.
func remember(f func(string) bool) func(string) bool {
	results := map[string]bool{}
	return func(value string) bool {
		result, ok := results[value]
		if !ok {
			if result = f(value); len(results) < 1000 {
				results[strings.Clone(value)] = result
			}
		}
		return result
	}
}

func (c *column) isOperationName() bool { return slices.Contains(operationNames, c.name) }

// holdsOperations reports whether enough of the values are known operations.
func (c *column) holdsOperations() bool {
	known := c.reads + c.writes
	if c.isOperationName() {
		return c.reads > 0 && 2*known >= c.filled || known > 0 && known == c.filled
	}
	return c.reads > 0 && 10*known >= 9*c.filled
}

// chooseOperation finds the column that tells reads apart, if there is one.
// columns describe the rows that have a key.
func (p *plan) chooseOperation(columns []column, o Options) error {
	if o.Reads == EveryLine {
		return nil
	}
	if name, list, ok := strings.Cut(o.Reads, "="); ok {
		at, err := p.column("-reads", name)
		values := strings.Split(list, ",")
		p.reads = &operation{at, func(value string) bool {
			return slices.ContainsFunc(values, func(v string) bool { return strings.EqualFold(strings.TrimSpace(v), value) })
		}}
		return err
	}
	if o.Reads != "" {
		return fmt.Errorf("-reads %q is neither %s nor a column and its values, such as op=get,gets", o.Reads, EveryLine)
	}
	if p.reads = p.operation; p.reads != nil {
		return nil
	}
	best := -1
	for i, c := range columns {
		if !slices.Contains(p.keyAt, i) && c.holdsOperations() &&
			(best < 0 || cmp.Or(c.writes-columns[best].writes, c.reads-columns[best].reads) > 0) {
			best = i
		}
	}
	if best >= 0 {
		isPhrase := columns[best].isOperationName()
		// A line that names no operation cannot be told apart, so it counts.
		p.reads = &operation{best, remember(func(value string) bool { return value == "" || verbOf(value, isPhrase) == readVerb })}
		return nil
	}
	for i, c := range columns {
		if !slices.Contains(p.keyAt, i) && len(c.counts) > 1 && (c.isOperationName() || c.reads > 0 && c.writes > 0 && c.kind == textKind) {
			values := slices.Sorted(maps.Keys(c.counts))
			p.notef("every line counts, as %s does not clearly tell reads from writes (%q, %q); -reads %s=VALUE,... names the reads",
				p.label(i), shorten(values[0]), shorten(values[1]), p.flagValue(i))
		}
	}
	return nil
}
