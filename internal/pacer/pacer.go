// Package pacer links a cache to its memory budget, without an exported name in either.
//
// A pacer is a function that a cache calls before each write, with the weight of the value.
// It runs no user code, and may delay the write. It is how a budget gets a turn in a process
// whose cores are all taken by writers.
package pacer

// A Cache is the side of a cache that a budget sees through a Link.
type Cache interface {
	Capacity() int64
	SetPacer(pace func(weight int64)) // nil: none
}

// A Link is embedded in a cache's exported type, under an unexported alias. It is then part of
// any type that embeds that one, too.
type Link struct{ cache Cache }

// To returns a Link to c.
func To(c Cache) Link { return Link{c} }

func (l *Link) linked() Cache { return l.cache }

// Of returns the Cache behind the Link that v embeds, or nil if there is none.
func Of(v any) Cache {
	defer func() { _ = recover() }() // v may embed a nil pointer, and have methods of its own
	if l, ok := v.(interface{ linked() Cache }); ok {
		return l.linked()
	}
	return nil
}
