package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A plan says which of a layout's columns make a request.
type plan struct {
	*layout
	keyAt    []int
	sizeAt   int        // or -1
	statusAt int        // an HTTP status, or -1
	reads    *operation // nil if every row counts

	// requestLines says that the key's column holds a method too: "GET /a HTTP/1.1".
	requestLines bool

	guessedKey, guessedSize bool // no flag, name or format settled them
}

// columnNames returns the columns that the options name.
func (o Options) columnNames() []string {
	names := strings.Split(o.Key, ",")
	if o.Size != NoSize {
		names = append(names, o.Size)
	}
	if name, _, ok := strings.Cut(o.Reads, "="); ok {
		names = append(names, name)
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

func (o Options) numbersColumns() bool { return slices.ContainsFunc(o.columnNames(), isDigits) }

// newPlan chooses columns by the options, or else by the sample's rows.
func newPlan(l *layout, rows [][]string, o Options) (*plan, error) {
	p := &plan{layout: l, sizeAt: -1, statusAt: -1}
	columns := profile(rows, len(l.names), l.names...)
	if err := p.chooseKey(columns, o); err != nil {
		return nil, err
	}
	// Lines of other kinds say nothing about the requests' columns.
	keyed := slices.DeleteFunc(slices.Clone(rows), func(row []string) bool { return p.keyOf(row) == "" })
	if len(keyed) < len(rows) {
		columns = profile(keyed, len(l.names), l.names...)
	}
	if key := columns[p.keyAt[0]]; key.name != "key" {
		_, _, protocol, ok := splitRequest(key.example)
		p.requestLines = l.key == nil && len(p.keyAt) == 1 && ok && (key.kind == pathKind && protocol != "" || key.name == "request")
		p.guessedKey = p.guessedKey && !p.requestLines
		p.statusAt = slices.IndexFunc(columns, func(c column) bool { return statusName.MatchString(c.name) })
	}
	if err := p.chooseOperation(columns, o); err != nil {
		return nil, err
	}
	return p, p.chooseSize(columns, keyed, o)
}

func (p *plan) chooseKey(columns []column, o Options) error {
	if o.Key != "" {
		names := []string{o.Key}
		if len(p.find(o.Key)) == 0 {
			names = strings.Split(o.Key, ",")
		}
		for _, name := range names {
			at, err := p.column("-key", name)
			if err != nil {
				return err
			}
			p.keyAt = append(p.keyAt, at)
		}
		return nil
	}
	if p.keyAt = p.key; p.key != nil {
		return nil
	}
	if p.format == Table && len(p.named("key")) > 0 {
		at, err := p.column("-key", "key")
		p.keyAt = []int{at}
		return err
	}
	named, at := namedKeys(columns), likeliestKey(columns)
	// A path that never changes, such as that of the log itself, gives way to one that does.
	if at >= 0 && columns[at].kind == pathKind {
		named = slices.DeleteFunc(named, func(i int) bool { return len(columns[i].counts) == 1 && !columns[i].isKeyByName() })
	}
	// The path in one line about a file does not outweigh the other lines.
	if len(named) > 0 && (at < 0 || 10*columns[named[0]].filled >= columns[at].filled || columns[named[0]].name == "key") {
		at = named[0]
	}
	if at < 0 {
		return fmt.Errorf("no %s looks like a key: pick one with -key, out of %s", p.noun(), p.list())
	}
	p.keyAt = []int{at}
	p.guessedKey = !columns[at].isKeyByName() || count(columns, func(c column) bool { return c.name == columns[at].name }) > 1
	if p.guessedKey {
		p.notef("guessed that the key is %s, such as %q; -key picks another out of %s", p.label(at), shorten(columns[at].example), p.list())
	}
	for i, c := range columns {
		if columns[at].kind == pathKind && hostName.MatchString(c.name) && len(c.counts) > 1 {
			p.notef("%s varies but is not part of the key; -key %s,%s joins them", p.label(i), p.flagValue(i), p.flagValue(at))
		}
	}
	return nil
}

// chooseSize takes a column unasked only if its name is "size". Sizes change
// what a capacity means, so a mere likeness gets a note.
func (p *plan) chooseSize(columns []column, rows [][]string, o Options) (err error) {
	exact := p.named("size")
	var likely []int
	switch {
	case p.format == Access && (o.NeedSizes || columns[accessBytes].filled > 0):
		likely = []int{accessBytes}
	case len(p.named("sc-bytes")) > 0:
		likely = p.named("sc-bytes")
	case p.key == nil:
		likely = p.likelySizes(columns, rows)
	}
	switch {
	case o.Size == NoSize:
		return nil
	case o.Size != "":
		p.sizeAt, err = p.column("-size", o.Size)
	case len(exact) > 0 && !slices.Contains(p.keyAt, exact[0]) && (p.format == Table || columns[exact[0]].numeric()):
		p.sizeAt, err = p.column("-size", "size")
	case len(likely) > 0 && o.NeedSizes:
		if p.sizeAt, p.guessedSize = likely[0], p.key == nil; p.guessedSize {
			p.notef("guessed that the size is %s, such as %q; -size picks another", p.label(p.sizeAt), shorten(columns[p.sizeAt].example))
		}
	default:
		for _, at := range likely {
			p.notef("%s looks like a size, but is ignored; -size %s replays by bytes, and -size none confirms entries", p.label(at), p.flagValue(at))
		}
	}
	if err == nil && p.sizeAt >= 0 && unitName.MatchString(columns[p.sizeAt].name) {
		return fmt.Errorf("%s seems not to be in bytes: convert it, or rename it if it is", p.label(p.sizeAt))
	}
	return err
}

// keyOf returns a row's key, or "" if it has none.
func (p *plan) keyOf(row []string) string {
	key := row[p.keyAt[0]]
	for _, at := range p.keyAt[1:] {
		key += "\x00" + row[at] // no line has a NUL, so keys cannot run together
	}
	if len(key) < len(p.keyAt) {
		return ""
	}
	return key
}

// summary says which format, key and size were taken.
func (p *plan) summary(rows [][]string) string {
	var key []string
	for _, at := range p.keyAt {
		if len(p.keyAt) == 1 || slices.ContainsFunc(rows, func(row []string) bool { return !isAbsent(row[at]) }) {
			key = append(key, p.label(at))
		}
	}
	parts := []string{p.description}
	if p.format != Keys {
		parts = append(parts, "key: "+strings.Join(key, " and "))
	}
	if p.sizeAt < 0 {
		parts = append(parts, "no sizes")
	} else {
		parts = append(parts, "size: "+p.label(p.sizeAt))
	}
	if p.reads != nil {
		parts = append(parts, "reads: by "+p.label(p.reads.column))
	}
	return strings.Join(parts, "; ")
}

func (l *layout) notef(format string, args ...any) {
	l.notes = append(l.notes, fmt.Sprintf(format, args...))
}

// column returns the one column that a flag names or numbers.
func (l *layout) column(flag, name string) (int, error) {
	name = strings.TrimSpace(name)
	found := l.find(name)
	switch n, err := strconv.Atoi(name); {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return 0, fmt.Errorf("two %ss are named %q: pick one with %s, out of %s", l.noun(), name, flag, l.list())
	case err == nil && n >= 1 && n <= len(l.names):
		return n - 1, nil
	}
	return 0, fmt.Errorf("%s %s: no such %s in %s, which has %s", flag, name, l.noun(), l.description, l.list())
}

// named returns the columns that have a name, in any letter case.
func (l *layout) named(name string) []int {
	return l.matching(func(n string) bool { return n != "" && strings.EqualFold(n, name) })
}

// find is like named, but also knows a nested field by the end of its path.
func (l *layout) find(name string) []int {
	if found := l.named(name); found != nil || isDigits(name) {
		return found
	}
	return l.matching(func(n string) bool { return strings.HasSuffix(strings.ToLower(n), "."+strings.ToLower(name)) })
}

func (l *layout) matching(matches func(name string) bool) (columns []int) {
	for i, name := range l.names {
		if matches(name) {
			columns = append(columns, i)
		}
	}
	return columns
}

// flagValue returns a word that picks a column on a command line.
func (l *layout) flagValue(column int) string {
	if name := l.names[column]; len(l.named(name)) == 1 && !strings.ContainsAny(name, ` ,=()[]$"'`) {
		return name
	}
	return strconv.Itoa(column + 1)
}

// list shows the columns that a flag can pick.
func (l *layout) list() string {
	const most = 30
	named := trimRow(l.names)
	if len(named) == 0 {
		return plural(len(l.names), l.noun())
	}
	var items []string
	for i, name := range named[:min(most, len(named))] {
		items = append(items, fmt.Sprintf("%d %q", i+1, shorten(name)))
	}
	if len(l.names) > len(items) {
		items = append(items, "...")
	}
	return strings.Join(items, ", ")
}
