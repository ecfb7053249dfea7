// Package trace reads logs of cache requests, in the formats that docs/replay.md
// describes.
//
// A file is read once, as a stream. Its first lines are kept as a sample, which
// decides how the rest is read. The steps are:
//
//  1. A lineReader turns bytes into lines, and peels each wrapping off them.
//  2. A layout, which detect chooses, splits a line into a row of columns.
//  3. A plan picks the columns of the key, the size, the cost and the operation.
//  4. A rowReader hands each row's request to the builder of the [Trace].
//
// Whatever is guessed or skipped is told in [Trace.Notes], and a guess that has
// plainly gone wrong is an error.
package trace

import "slices"

// A Trace is a sequence of requests for objects, which are numbered from 0 in
// order of first request.
type Trace struct {
	Name     string   // the file's name without its extensions
	Requests []uint32 // each is below Objects
	Objects  int
	Sizes    []int64   // by object, each at least 1; nil if the file gives none
	Costs    []float64 // by request, what a miss would cost, or 0 if that is not known; nil if none was asked for

	Summary string   // the format, key and size that were taken
	Notes   []string // what was guessed or skipped, and the flag that changes it

	keys []uint32 // by object, its key's number; nil if no key has two sizes
}

// Weighted reports whether the objects have sizes.
func (t *Trace) Weighted() bool { return t.Sizes != nil }

// Size returns an object's size, which is 1 in a trace without sizes.
func (t *Trace) Size(object uint32) int64 {
	if !t.Weighted() {
		return 1
	}
	return t.Sizes[object]
}

// Footprint returns the capacity that holds every object at once.
func (t *Trace) Footprint() int64 {
	var total int64
	for object := range uint32(t.Objects) {
		total += t.Size(object)
	}
	return total
}

// WithoutSizes returns the same requests with one object for each key.
func (t *Trace) WithoutSizes() *Trace {
	plain := &Trace{Name: t.Name, Requests: t.Requests, Objects: t.Objects, Costs: t.Costs}
	if t.keys != nil {
		plain.Requests, plain.Objects = make([]uint32, len(t.Requests)), int(slices.Max(t.keys))+1
		for i, object := range t.Requests {
			plain.Requests[i] = t.keys[object]
		}
	}
	return plain
}
