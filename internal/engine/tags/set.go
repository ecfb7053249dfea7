package tags

import "slices"

// A Set is the tags of one value that is on its way into a cache. It is nil for none, so it adds
// only a word to the writes of a cache without tags. Its methods accept nil.
type Set struct {
	names  []string
	unread Cursor // of a loaded value: the removals that it has not been checked against
}

// NewSet copies names.
func NewSet(names []string) *Set {
	if len(names) == 0 {
		return nil
	}
	return &Set{names: slices.Clone(names)}
}

// Names returns the tags.
func (s *Set) Names() []string {
	if s == nil {
		return nil
	}
	return s.names
}

// LoadedFrom is told where the log ended when the value's loader started. It reads what has
// come since, which may be much, so that Outdated has little left to read under a lock.
func (s *Set) LoadedFrom(start *Cursor) {
	if s != nil {
		s.unread = *start
		s.Outdated()
	}
}

// Outdated reports whether any of the tags has been removed since the cursor of LoadedFrom,
// or is being removed.
func (s *Set) Outdated() bool { return s != nil && s.unread.Seek(s.names) }

// OutdatedBefore reports whether the first removal that made s Outdated came before p.
func (s *Set) OutdatedBefore(p Position) bool { return s.unread.Position() < p }
