package trace

import "strings"

// progressStep is how many requests are read between calls of Options.Progress.
const progressStep = 1 << 14

// unknownSize is the size of a request whose line does not tell the object's.
const unknownSize = 0

// An object is a key at one size: a key whose size changes is a new object.
type object struct {
	key  uint32
	size int64
}

// A builder numbers keys and objects as their requests arrive. It keeps each
// distinct key once, and nothing else of a line.
type builder struct {
	*Trace
	progress func(requests int)
	numbers  map[string]uint32 // of keys
	integers map[uint64]uint32 // the same, in a format whose keys are integers

	// These are used only with sizes.
	latest  []uint32          // by key, the object last asked for
	former  map[object]uint32 // objects that have given way to another size
	unsized int               // requests of unknown size
}

func newBuilder(name string, progress func(int)) *builder {
	return &builder{Trace: &Trace{Name: name}, progress: progress, numbers: map[string]uint32{}, integers: map[uint64]uint32{}, former: map[object]uint32{}}
}

// request appends a request for an object, which is new if it equals Objects.
func (b *builder) request(object uint32) {
	b.Objects = max(b.Objects, int(object)+1)
	b.Requests = append(b.Requests, object)
	if b.progress != nil && len(b.Requests)%progressStep == 0 {
		b.progress(len(b.Requests))
	}
}

// requestNumber appends a request for a key that is an integer.
func (b *builder) requestNumber(key uint64) {
	n, ok := b.integers[key]
	if !ok {
		n = uint32(len(b.integers))
		b.integers[key] = n
	}
	b.request(n)
}

// keyNumber returns key's number. It copies a new key, to let its line go.
func (b *builder) keyNumber(key string) uint32 {
	n, ok := b.numbers[key]
	if !ok {
		n = uint32(len(b.numbers))
		b.numbers[strings.Clone(key)] = n
	}
	return n
}

// requestSized appends a request for a key at a size. One of unknown size is for
// the key's latest object, which takes the first size that it is seen with.
func (b *builder) requestSized(key uint32, size int64) {
	if size == unknownSize {
		b.unsized++
	}
	if int(key) == len(b.latest) {
		b.latest = append(b.latest, b.newObject(key, size))
	}
	switch at := b.latest[key]; {
	case size == unknownSize || size == b.Sizes[at]:
	case b.Sizes[at] == unknownSize:
		b.Sizes[at] = size
	default:
		b.former[object{key, b.Sizes[at]}] = at
		var ok bool
		if b.latest[key], ok = b.former[object{key, size}]; !ok {
			b.latest[key] = b.newObject(key, size)
		}
	}
	b.request(b.latest[key])
}

func (b *builder) newObject(key uint32, size int64) uint32 {
	b.Sizes, b.keys = append(b.Sizes, size), append(b.keys, key)
	return uint32(len(b.Sizes) - 1)
}

// finishSizes gives a size to the objects that have none, and notes what may
// make the sizes misleading.
func (b *builder) finishSizes(notef func(string, ...any)) {
	never := 0
	for i, size := range b.Sizes {
		if size == unknownSize {
			b.Sizes[i] = 1
			never++
		}
	}
	if b.unsized > 0 {
		notef("%s without the object's size took it from another request for the key", plural(b.unsized, "request"))
	}
	if never > 0 {
		notef("%s with no size in any request weighed 1 byte", plural(never, "key"))
	}
	switch keys := len(b.latest); {
	case keys == b.Objects:
		b.keys = nil
	case b.Objects > keys+keys/10:
		notef("%s made %s, as a key whose size changes is a new object; -size none ignores sizes", plural(keys, "key"), plural(b.Objects, "object"))
	}
}

// nearlyAllNew reports whether nine requests in ten are the first for their key.
func (b *builder) nearlyAllNew() bool { return float64(len(b.numbers)) >= 0.9*float64(len(b.Requests)) }
