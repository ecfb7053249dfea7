// Package tags finds the values that depend on a tag, so that they can be removed.
//
// A tag is a string that Config.Tags gives a value. The values that are stored are in their
// shard's [Index]. Those that are still being loaded have no tags yet, so each removal also goes
// on the cache's [Log], which a load reads before it stores its value.
package tags

import (
	"strings"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/container/smallmap"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// An Index lists the entries of one shard by tag. It names an entry by its slot in the
// shard's table, so it keeps no key. The zero Index is empty, and the shard's lock guards it.
type Index struct {
	byName smallmap.Map[string, *tag]
	bySlot [][]link
}

// A tag is in the index while some entry has it.
type tag struct {
	name    smallmap.Entry[string, *tag]
	entries list.List[link] // in the order of their stores
	count   int
}

// A link says that one entry has one tag.
type link struct {
	list.Link[link]
	tag  *tag
	slot uint32
}

// Set replaces the tags of an entry. A repeated name counts once.
func (x *Index) Set(slot uint32, set *Set) {
	x.unlink(x.bySlot[slot])
	names := set.Names()
	links := make([]link, 0, len(names)) // it must not grow, as the lists point into it
	for _, name := range names {
		t := x.tagNamed(name)
		if last := t.entries.Last(); last != nil && last.slot == slot {
			continue
		}
		links = append(links, link{tag: t, slot: slot})
		l := &links[len(links)-1]
		t.entries.Push(&l.Link, l)
		t.count++
	}
	x.bySlot[slot] = links
}

// tagNamed returns a tag, which it adds if no entry has it.
func (x *Index) tagNamed(name string) *tag {
	t := x.byName.Get(name)
	if t == nil {
		t = new(tag)
		t.name.Key = strings.Clone(name) // it may be part of a large value, which may leave first
		x.byName.Add(&t.name, t)
	}
	return t
}

func (x *Index) unlink(links []link) {
	for i := range links {
		t := links[i].tag
		t.entries.Remove(&links[i].Link)
		if t.count--; t.count == 0 {
			x.byName.Remove(&t.name)
		}
	}
}

// Rebuilt is told that the table now has so many slots, and how its entries have moved.
func (x *Index) Rebuilt(moves table.Moves, slots int) {
	x.bySlot = table.Moved(x.bySlot, moves, slots)
	if moves == nil {
		return
	}
	for slot, links := range x.bySlot {
		for i := range links {
			links[i].slot = uint32(slot)
		}
	}
}

// A Walk visits the entries of one Index that have any of some tags, to remove them. The
// shard's lock may be released between its steps.
//
// It takes a tag's oldest entries, and no more than the tag had when its turn came. So it
// reaches all that were stored before it began, and writers cannot keep it going for ever.
type Walk struct {
	waiting []string
	current string
	left    int // of the current tag's entries
}

// NewWalk starts a walk over the entries that have any of names.
func NewWalk(names []string) Walk { return Walk{waiting: names} }

// Done reports whether the walk has ended.
func (w *Walk) Done() bool { return w.left == 0 && len(w.waiting) == 0 }

// Step takes constant time. It returns an entry, which the caller must remove, or 0 if this
// step found none. The walk must not be Done.
func (w *Walk) Step(x *Index) (slot uint32) {
	begins := w.left == 0
	if begins {
		w.current, w.waiting = w.waiting[0], w.waiting[1:]
	}
	t := x.byName.Get(w.current)
	if t == nil {
		w.left = 0
		return 0
	}
	if begins {
		w.left = t.count
	}
	w.left--
	return t.entries.First().slot
}
