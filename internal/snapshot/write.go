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
	if codec != nil {
		s, err := codecSchema[K]()
		if err != nil {
			return err
		}
		return write(w, s, entries, codec.Encode)
	}
	s, err := schemaOf[K, V]()
	if err != nil {
		return err
	}
	return write(w, s, entries, func(v V) (V, error) { return v, nil })
}

// write writes blocks of what convert makes of each value.
func write[K comparable, V, Stored any](w io.Writer, s schema, entries iter.Seq[Entry[K, V]], convert func(V) (Stored, error)) error {
	layout, err := (shapes{}).of(reflect.TypeFor[block[K, Stored]](), false)
	if err != nil {
		return err
	}
	out := &writer{schema: s, frames: newFrameWriter(w)}
	out.ids, out.names = map[reflect.Type]int64{}, map[reflect.Type]string{}
	out.blockID = out.define(layout)
	if err := out.frames.write([]byte(s.text)); err != nil {
		return err
	}
	var current Entry[K, Stored]
	key, value := reflect.ValueOf(&current.Key).Elem(), reflect.ValueOf(&current.Value).Elem()
	var plain V
	original, listNils := reflect.ValueOf(&plain).Elem(), s.coded() && canBeNil[V]()
	for e := range entries {
		if listNils {
			plain = e.Value
			if original.IsNil() {
				out.codecNils.addIndex(out.keys.n)
			}
		}
		current.Key = e.Key
		if current.Value, err = convert(e.Value); err == nil {
			err = out.add(key, value, e.Times)
		}
		if err != nil {
			return forKey(e.Key, err)
		}
		if out.memory+int64(len(out.keys.data)+len(out.values.data)) < blockBytes {
			continue
		}
		if err := out.flush(); err != nil {
			return err
		}
	}
	if err := out.flush(); err != nil {
		return err
	}
	return out.frames.write()
}

// A writer builds a block, one entry at a time.
type writer struct {
	schema
	encoder
	frames  *frameWriter
	blockID int64
	saved   int64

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
