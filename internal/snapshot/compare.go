package snapshot

import (
	"slices"
	"strconv"
	"strings"
)

// A type's name may change while its encoding does not. Go 1.27 made json.RawMessage
// an alias of jsontext.Value, and any library may move a type in the same way. No
// program can ask what a type used to be called, so types are compared by structure.
//
// A marshaler hides its type's structure, and one type's decoder may well accept
// another's bytes. So such a type must keep its name, though its package may change.

// sameStructure reports whether two texts from [shape.String] describe types that
// are encoded alike.
func sameStructure(a, b string) bool {
	if a == b {
		return true
	}
	x, y := parseType(a), parseType(b)
	return x != nil && y != nil && x.matches(y, map[[2]*node]bool{})
}

// hasMatch reports whether one of texts has the structure of text. If some have its
// name, only those count, or a type that lost a field could pass for a third type.
func hasMatch(text string, texts []string) bool {
	name, _, _ := strings.Cut(text, "(")
	namesakes := slices.DeleteFunc(slices.Clone(texts), func(other string) bool { return !strings.HasPrefix(other, name+"(") })
	if len(namesakes) > 0 {
		texts = namesakes
	}
	return slices.ContainsFunc(texts, func(other string) bool { return sameStructure(text, other) })
}

// A node is a type without its name. Those of a recursive type form a cycle.
type node struct {
	label string // the kind, with an array's length, a struct's field names, or a marshaler
	parts []*node
}

// matches takes the pairs in assumed to match, which is what ends a cycle.
func (n *node) matches(other *node, assumed map[[2]*node]bool) bool {
	pair := [2]*node{n, other}
	if assumed[pair] {
		return true
	}
	assumed[pair] = true
	return n.label == other.label && slices.EqualFunc(n.parts, other.parts, func(a, b *node) bool { return a.matches(b, assumed) })
}

// parseType returns nil if text is not that of a type.
func parseType(text string) *node {
	p := typeParser{rest: text, named: map[string]*node{}}
	if n := p.parse(0); !p.failed && p.rest == "" {
		return n
	}
	return nil
}

type typeParser struct {
	rest   string
	named  map[string]*node
	failed bool
}

func (p *typeParser) parse(depth int) *node {
	n := &node{}
	addPart := func() { n.parts = append(n.parts, p.parse(depth+1)) }
	switch {
	case depth > maxDepth:
		p.failed = true
	case p.skip("*"):
		n.label = "*"
		addPart()
	case p.skip("["):
		n.label = "[" + p.word()
		p.expect("]")
		addPart()
	case p.skip("map["):
		n.label = "map"
		addPart()
		p.expect("]")
		addPart()
	case p.skip("struct{"):
		fields := []string{"struct"}
		for !p.failed && !p.skip("}") {
			fields = append(fields, p.word())
			p.expect(" ")
			addPart()
			p.skip("; ")
		}
		n.label = strings.Join(fields, " ")
	default:
		if n.label = p.word(); strings.Contains(n.label, ".") {
			return p.parseNamed(n.label, depth)
		}
	}
	return n
}

// parseNamed reads what follows a name: any type arguments and, on the first
// mention, the structure.
func (p *typeParser) parseNamed(name string, depth int) *node {
	full, n := name+p.typeArguments(), &node{}
	if !p.skip("(") {
		p.failed = p.failed || p.named[full] == nil
		return p.named[full]
	}
	p.named[full] = n
	if structure := p.parse(depth + 1); !p.failed {
		*n = *structure
	}
	p.expect(")")
	if slices.ContainsFunc(marshalers, func(m *marshaler) bool { return m.encode == n.label }) {
		n.label += name[strings.IndexByte(name, '.'):]
	}
	return n
}

// typeArguments reads a pair of brackets, if one is next. A struct's tag in there
// may hold any character.
func (p *typeParser) typeArguments() string {
	start := p.rest
	if !p.skip("[") {
		return ""
	}
	for open := 1; open > 0 && !p.failed; {
		switch tag, err := strconv.QuotedPrefix(p.rest); {
		case p.rest == "":
			p.failed = true
		case p.skip("["):
			open++
		case p.skip("]"):
			open--
		case err == nil:
			p.skip(tag)
		default:
			p.rest = p.rest[1:]
		}
	}
	return strings.TrimSuffix(start, p.rest)
}

func (p *typeParser) word() (word string) {
	end := strings.IndexAny(p.rest, "[]();} ")
	if end < 0 {
		end = len(p.rest)
	}
	word, p.rest = p.rest[:end], p.rest[end:]
	return word
}

func (p *typeParser) skip(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *typeParser) expect(prefix string) { p.failed = p.failed || !p.skip(prefix) }
