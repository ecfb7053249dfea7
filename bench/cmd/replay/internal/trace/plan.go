package trace

import (
	"fmt"
	"slices"
	"strings"
)

// A plan says which of a layout's columns make a request. Each is the one that a
// flag picks, or else the one that the format fixes, or else a guess.
type plan struct {
	*layout
	o      Options
	sample [][]string // the first rows
	size   *column    // or nil
	cost   *column    // or nil
	status *column    // an HTTP status, or nil

	request *column // the part of the key that holds a method too, as in "GET /a HTTP/1.1", or nil
	site    *column // the virtual host that was joined to a guessed key, or nil

	fixed                   bool // the format gives its columns their meanings
	guessedKey, guessedSize bool // no flag, name or format settled them
}

func newPlan(l *layout, sample []Line, o Options) (*plan, error) {
	p := &plan{layout: l, o: o, sample: l.rows(sample), fixed: l.key != nil}
	p.measure(p.sample)
	if o.Cost != "" {
		var err error
		if p.cost, err = p.pick("-cost", o.Cost); err != nil {
			return nil, err
		}
	}
	if err := p.chooseKey(); err != nil {
		return nil, err
	}
	// Lines of other kinds say nothing about the requests' columns.
	keyed := filter(p.sample, func(row []string) bool { return p.keyOf(row) != "" })
	if len(keyed) < len(p.sample) {
		p.measure(keyed)
	}
	if p.key[0].name != "key" {
		if !p.fixed {
			p.request = first(filter(p.key, (*column).holdsRequests))
		}
		p.guessedKey = p.guessedKey && p.request == nil
		p.status = first(filter(p.columns, func(c *column) bool { return statusName.MatchString(c.name) }))
	}
	if err := p.chooseOperation(); err != nil {
		return nil, err
	}
	return p, p.chooseSize(keyed)
}

func (p *plan) chooseKey() error {
	titles := []string{p.o.Key}
	switch {
	case p.o.Key != "":
		if p.find(p.o.Key) == nil {
			titles = strings.Split(p.o.Key, ",")
		}
	case p.fixed:
		return nil
	case p.format == Table && p.titled("key") != nil:
		titles = []string{"key"}
	default:
		return p.guessKey()
	}
	p.key = nil
	for _, title := range titles {
		c, err := p.pick("-key", title)
		if err != nil {
			return err
		}
		p.key = append(p.key, c)
	}
	return nil
}

func (p *plan) guessKey() error {
	named, key := namedKeys(p.others()), likeliestKey(p.others())
	// A path that never changes, such as that of the log itself, gives way to one that does.
	if key != nil && key.kind == pathKind {
		named = filter(named, func(c *column) bool { return len(c.counts) != 1 || c.isKeyByName() })
	}
	// The path in one line about a file does not outweigh the other lines.
	if c := first(named); c != nil && (key == nil || 10*c.filled >= key.filled || c.name == "key") {
		key = c
	}
	if key == nil {
		return fmt.Errorf("no %s looks like a key: pick one with -key, out of %s", p.noun(), p.list())
	}
	p.key = []*column{key}
	p.guessedKey = !key.isKeyByName() || count(p.columns, func(c *column) bool { return c.name == key.name }) > 1
	if p.guessedKey {
		p.notef("guessed that the key is %s, such as %q; -key picks another out of %s", key.label, shorten(key.example), p.list())
	}
	if key.kind == pathKind {
		p.joinSite(key)
	}
	return nil
}

// joinSite adds the virtual host to a key that is a path, as the same path on two
// sites is two objects. It notes the other columns that may belong to the URL.
func (p *plan) joinSite(path *column) {
	if !path.isKeyByName() && !fullURL.MatchString(path.example) {
		p.site = likeliestSite(p.others())
	}
	if p.site != nil {
		p.key = append(p.key, p.site)
		p.notef("%s is part of the key, as it seems to name the site; -key %s leaves it out", p.site.label, p.flagValue(path))
	}
	for _, c := range p.others() {
		if len(c.counts) > 1 && (queryName.MatchString(c.name) || p.site == nil && hostName.MatchString(c.name)) {
			picked := p.flagValue(c)
			for _, part := range p.key {
				picked += "," + p.flagValue(part)
			}
			p.notef("%s varies but is not part of the key; -key %s joins them", c.label, picked)
		}
	}
}

// others returns the columns that are neither part of the key nor the cost.
func (p *plan) others() []*column {
	return filter(p.columns, func(c *column) bool { return c != p.cost && !slices.Contains(p.key, c) })
}

// chooseSize takes a column unasked only if its name is "size". Sizes change
// what a capacity means, so a mere likeness gets a note.
func (p *plan) chooseSize(rows [][]string) (err error) {
	exact, likely := first(p.titled("size")), p.likelySizes(rows)
	switch {
	case p.o.Size == NoSize:
	case p.o.Size != "":
		p.size, err = p.pick("-size", p.o.Size)
	case slices.Contains(p.others(), exact) && (p.format == Table || exact.numeric()):
		p.size, err = p.pick("-size", "size")
	case len(likely) > 0 && p.o.NeedSizes:
		if p.size, p.guessedSize = likely[0], !p.fixed; p.guessedSize {
			p.notef("guessed that the size is %s, such as %q; -size picks another", p.size.label, shorten(p.size.example))
		}
	default:
		for _, c := range likely {
			p.notef("%s looks like a size, but is ignored; -size %s replays by bytes, and -size none confirms entries", c.label, p.flagValue(c))
		}
	}
	if p.size != nil && unitName.MatchString(p.size.name) {
		return fmt.Errorf("%s seems not to be in bytes: convert it, or rename it if it is", p.size.label)
	}
	return err
}

// keyOf returns a row's key, or "" if it has none.
func (p *plan) keyOf(row []string) string {
	key := p.key[0].of(row)
	if p.site != nil && isAbsent(key) {
		return ""
	}
	for _, c := range p.key[1:] {
		key += "\x00" + c.of(row) // no line has a NUL, so keys cannot run together
	}
	if len(key) < len(p.key) {
		return ""
	}
	return key
}

// summary says which format, key and size were taken.
func (p *plan) summary() string {
	var key []string
	for _, c := range p.key {
		if len(p.key) == 1 || c.filled > 0 {
			key = append(key, c.label)
		}
	}
	text := p.description
	if p.format != Keys {
		text += "; key: " + strings.Join(key, " and ")
	}
	if p.size == nil {
		text += "; no sizes"
	} else {
		text += "; size: " + p.size.label
	}
	if p.cost != nil {
		text += "; cost: " + p.cost.label
	}
	if p.operation != nil {
		text += "; reads: by " + p.operation.label
	}
	return text
}
