package memory

import "reflect"

// This file decides which structs other goroutines may be changing. A walk that met a map
// while it was written would end the process, and one that leaves a struct out only weighs
// too little. So a doubtful type counts as a lock.

// A guard says where the lock of a type is, if it has one.
type guard uint8

const (
	unguarded  guard = iota
	ownLock          // within its own bytes, so nobody can lock a copy
	sharedLock       // behind a pointer, so a copy shares the lock and what that guards
)

// A lockSearch remembers its answers. One that is still being worked out is "no", which ends
// the search of a recursive type.
type lockSearch struct {
	*catalog
	guards map[reflect.Type]guard
	locks  map[reflect.Type]bool
}

func newLockSearch(c *catalog) lockSearch {
	return lockSearch{c, map[reflect.Type]guard{}, map[reflect.Type]bool{}}
}

// guardOf returns the guard of t. A lock in a field or an element is the whole type's, at any
// depth. So is one in a struct that t embeds by a pointer, as its fields are t's own.
func (s lockSearch) guardOf(t reflect.Type) guard {
	g, known := s.guards[t]
	if known || s.guardsNothing(t) {
		return g
	}
	s.guards[t] = unguarded
	if canLock(t) {
		g = ownLock
	}
	switch {
	case t.Kind() == reflect.Array:
		g = max(g, s.guardOf(t.Elem()))
	case t.Kind() == reflect.Struct && !isAtomicPointer(t):
		for i := range t.NumField() {
			f := t.Field(i)
			g = max(g, s.guardOf(f.Type))
			if f.Anonymous && f.Type.Kind() == reflect.Pointer && s.guardOf(f.Type.Elem()) != unguarded {
				g = sharedLock
			}
		}
	case hasPointers(t) && s.isLock(t):
		g = sharedLock
	}
	s.guards[t] = g
	return g
}

// isLock reports whether t is a lock for whoever refers to it. It is if it can be locked, if
// it leads to locks, or if it contains one and no data for that to guard.
//
// So a *sql.DB is no lock, as its mutex has the database's own maps to guard, and the
// fields beside it count.
func (s lockSearch) isLock(t reflect.Type) bool {
	is, known := s.locks[t]
	if known || s.guardsNothing(t) {
		return is
	}
	s.locks[t] = false
	switch kind := t.Kind(); {
	case canLock(t):
		is = true
	case isAtomicPointer(t):
		is = s.isLock(atomicTarget(t))
	case kind == reflect.Pointer, kind == reflect.Slice, kind == reflect.Array, kind == reflect.Map:
		is = s.isLock(t.Elem())
	case kind == reflect.Struct:
		for i := range t.NumField() {
			if part := t.Field(i).Type; s.isLock(part) {
				is = true
			} else if contains(part, followed) {
				return false
			}
		}
	}
	s.locks[t] = is
	return is
}

// guardsNothing reports whether any locks in t leave the fields beside it safe to read. One of
// size 0 is only a marker for go vet, and the others guard only what is within t.
func (s lockSearch) guardsNothing(t reflect.Type) bool {
	return t.Size() == 0 || s.sizerOf(t) != nil || isForeign(t) || isOpaque(t)
}

// canLock reports whether t has the methods of a lock, whatever they take and return. The lock
// of a file or a connection has only unexported ones, which reflect cannot see.
func canLock(t reflect.Type) bool {
	if nameOf(t) == "internal/poll.fdMutex" {
		return true
	}
	if t.Kind() != reflect.Interface {
		t = reflect.PointerTo(t)
	}
	// With a name that is not a constant, the linker would keep every method in the program.
	_, lock := t.MethodByName("Lock")
	_, unlock := t.MethodByName("Unlock")
	_, readLock := t.MethodByName("RLock")
	_, readUnlock := t.MethodByName("RUnlock")
	return lock && unlock || readLock && readUnlock
}
