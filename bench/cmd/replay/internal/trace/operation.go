package trace

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// A verb is what a value says was done.
type verb int

const (
	noVerb verb = iota
	readVerb
	writeVerb
	verbs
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
	candidates := []string{value}
	if isPhrase {
		if isRedisRead(value) {
			return readVerb
		}
		candidates = append(candidates, words.FindAllString(value, maxWords)...)
	}
	for _, word := range candidates {
		switch word = strings.ToLower(word); {
		case slices.Contains(readWords, word), isPhrase && slices.Contains(outcomeWords, word):
			return readVerb
		case slices.Contains(writeWords, word):
			return writeVerb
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

func (c *column) readsAndWrites() bool { return c.verbs[readVerb] > 0 && c.verbs[writeVerb] > 0 }

// holdsOperations reports whether enough of the values are known operations.
func (c *column) holdsOperations() bool {
	reads, known := c.verbs[readVerb], c.filled-c.verbs[noVerb]
	if c.isOperationName() {
		return reads > 0 && 2*known >= c.filled || known > 0 && known == c.filled
	}
	return reads > 0 && 10*known >= 9*c.filled
}

// chooseOperation finds the column that tells reads apart, if there is one.
func (p *plan) chooseOperation() (err error) {
	switch title, list, hasValues := strings.Cut(p.o.Reads, "="); {
	case p.o.Reads == EveryLine:
		p.operation = nil
	case hasValues:
		values := strings.Split(list, ",")
		p.operation, err = p.pick("-reads", title)
		p.isRead = func(value string) bool {
			return slices.ContainsFunc(values, func(v string) bool { return strings.EqualFold(strings.TrimSpace(v), value) })
		}
	case p.o.Reads != "":
		err = fmt.Errorf("-reads %q is neither %s nor a column and its values, such as op=get,gets", p.o.Reads, EveryLine)
	case p.operation == nil:
		p.guessOperation()
	}
	return err
}

func (p *plan) guessOperation() {
	if found := filter(p.others(), (*column).holdsOperations); found != nil {
		p.operation = slices.MaxFunc(found, func(a, b *column) int {
			return cmp.Or(a.verbs[writeVerb]-b.verbs[writeVerb], a.verbs[readVerb]-b.verbs[readVerb])
		})
		// A line that names no operation cannot be told apart, so it counts.
		p.isRead = remember(func(value string) bool {
			return value == "" || verbOf(value, p.operation.isOperationName()) == readVerb
		})
		return
	}
	for _, c := range p.others() {
		if len(c.counts) > 1 && (c.isOperationName() || c.readsAndWrites() && c.kind == textKind) {
			values := slices.Sorted(maps.Keys(c.counts))
			p.notef("every line counts, as %s does not clearly tell reads from writes (%q, %q); -reads %s=VALUE,... names the reads",
				c.label, shorten(values[0]), shorten(values[1]), p.flagValue(c))
		}
	}
}
