package snapshot

import (
	"fmt"
	"io"
	"iter"
	"reflect"
)

// A block ends at about this many bytes. That is enough to spread gob's cost for
// a message, and little enough to stay in a core's cache.
const blockBytes = 1 << 16

// Write writes a snapshot of entries, which come coldest first. It checks the
// types before it asks for any. codec may be nil.
func Write[K comparable, V any](w io.Writer, codec Codec[V], entries iter.Seq[Entry[K, V]]) error {
	var current Entry[K, V]
	var encoded []byte
	key, value := reflect.ValueOf(&current.Key).Elem(), reflect.ValueOf(&current.Value).Elem()
	stored, layout := value, reflect.TypeFor[block[K, V]]()
	if codec != nil {
		stored, layout = reflect.ValueOf(&encoded).Elem(), reflect.TypeFor[block[K, []byte]]()
	}
	out, err := newWriter(w, layout, key, value, codec != nil)
	if err != nil {
		return err
	}
	entries(func(e Entry[K, V]) bool {
		current = e
		if codec != nil {
			if encoded, err = codec.Encode(e.Value); err != nil {
				err = forKey(e.Key, err)
				return false
			}
		}
		err = out.write(key, value, stored, e.Times)
		return err == nil
	})
	if err != nil {
		return err
	}
	return out.end()
}

// newWriter writes the first frame of a snapshot of such keys and values. layout is
// the type of its blocks.
func newWriter(w io.Writer, layout reflect.Type, key, value reflect.Value, coded bool) (*writer, error) {
	s, err := schemaOf(key.Type(), value.Type(), coded)
	if err != nil {
		return nil, err
	}
	blockShape, err := (shapes{}).of(layout, false)
	if err != nil {
		return nil, err
	}
	out := &writer{schema: s, frames: newFrameWriter(w), listsNils: coded && canBeNil(value.Type())}
	out.ids, out.names = map[reflect.Type]int64{}, map[reflect.Type]string{}
	out.blockID = out.define(blockShape)
	return out, out.frames.write([]byte(s.text))
}

// write adds an entry, and writes the block if that fills it. stored is what the Codec
// has made of value, or else value itself.
func (w *writer) write(key, value, stored reflect.Value, t Times) error {
	if w.listsNils && value.IsNil() {
		w.codecNils.addIndex(w.keys.n)
	}
	if err := w.add(key, stored, t); err != nil {
		return forKey(key.Interface(), err)
	}
	if w.memory+int64(len(w.keys.data)+len(w.values.data)) < blockBytes {
		return nil
	}
	return w.flush()
}

// end writes the last block and the empty frame.
//
//go:noinline
func (w *writer) end() error {
	if err := w.flush(); err != nil {
		return err
	}
	return w.frames.write()
}

// A writer builds a block, one entry at a time.
type writer struct {
	schema
	encoder
	frames    *frameWriter
	blockID   int64
	saved     int64
	listsNils bool // in codecNils

	keys, values, expires, idle, refresh, nils, types, codecNils column
}

// A column is a field of a block: n encoded elements.
type column struct {
	n    int
	data []byte
}

// setTime makes t element i, unless it is 0.
func (c *column) setTime(i int, t int64) {
	if t != 0 {
		c.data, c.n = appendInt(append(c.data, make([]byte, i-c.n)...), t), i+1
	}
}

func (c *column) addIndex(i int) { c.data, c.n = appendInt(c.data, int64(i)), c.n+1 }

func (w *writer) add(key, value reflect.Value, t Times) error {
	i := w.keys.n
	if t.Expires != 0 || t.Idle != 0 || t.Refresh != 0 {
		w.saved = t.Saved
	}
	w.expires.setTime(i, t.Expires)
	w.idle.setTime(i, t.Idle)
	w.refresh.setTime(i, t.Refresh)
	if err := w.addTo(&w.keys, w.key, key); err != nil {
		return err
	}
	if w.value.kind == reflect.Pointer && value.IsNil() {
		w.nils.addIndex(i)
		return nil
	}
	return w.addTo(&w.values, w.value, value)
}

func (w *writer) addTo(c *column, s *shape, v reflect.Value) (err error) {
	c.n++
	w.memory++                   // so that even a block of empty structs ends
	if s.kind == reflect.Uint8 { // the column is a []byte, which gob takes as it is
		c.data = append(c.data, byte(v.Uint()))
		return nil
	}
	c.data, err = w.append(c.data, s, v, 0)
	if uint64(len(c.data)) > maxPayload-1<<20 {
		return fmt.Errorf("a %v takes %d bytes, which is more than gob can decode", s.typ, len(c.data))
	}
	return err
}

// flush writes the block, unless it is empty, and starts the next.
func (w *writer) flush() error {
	if w.keys.n == 0 {
		return nil
	}
	for _, text := range w.held.takeNew() {
		w.types = column{w.types.n + 1, appendText(w.types.data, text)}
	}
	message := [][]byte{appendInt(nil, w.blockID)}
	for _, c := range []*column{&w.keys, &w.values, &w.expires, &w.idle, &w.refresh, &w.nils, &w.types, &w.codecNils} {
		message = append(message, appendUint([]byte{1}, uint64(c.n)), c.data)
		*c = column{data: c.data[:0]}
	}
	message = append(message, appendInt([]byte{1}, w.saved), []byte{0})
	head := appendUint(w.definitions, length(message))
	w.definitions, w.memory, w.saved = nil, 0, 0
	return w.frames.write(append([][]byte{head}, message...)...)
}
