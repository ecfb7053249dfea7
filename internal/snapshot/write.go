package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"io"
	"iter"
	"reflect"
)

// A block ends at about this many bytes in memory. That is enough to spread
// gob's cost for a message, and little enough to stay in a core's cache.
const blockBytes = 1 << 16

// Write writes a snapshot of entries, which come coldest first. It checks the
// types before it asks for any.
func Write[K comparable, V any](w io.Writer, entries iter.Seq[Entry[K, V]]) error {
	s, err := schemaOf[K, V]()
	if err != nil {
		return err
	}
	out := &writer[K, V]{schema: s, frames: newFrameWriter(w)}
	out.gob = gob.NewEncoder(&out.payload)
	if err := out.write(entries); err != nil {
		return fmt.Errorf("%v keys and %v values: %w", s.key.typ, s.value.typ, err)
	}
	return nil
}

type writer[K comparable, V any] struct {
	schema
	inspector
	frames  *frameWriter
	gob     *gob.Encoder // into payload
	payload bytes.Buffer
	block   Block[K, V]
}

func (w *writer[K, V]) write(entries iter.Seq[Entry[K, V]]) error {
	if err := w.frames.write([]byte(w.String())); err != nil {
		return err
	}
	for e := range entries {
		if err := w.add(e); err != nil {
			return err
		}
	}
	if err := w.flush(); err != nil {
		return err
	}
	return w.frames.write(nil)
}

func (w *writer[K, V]) add(e Entry[K, V]) error {
	b := &w.block
	i := len(b.Keys)
	b.Keys, b.Values = append(b.Keys, e.Key), append(b.Values, e.Value)
	b.Expires = withTime(b.Expires, i, e.Expires)
	b.Idle = withTime(b.Idle, i, e.Idle)
	b.Refresh = withTime(b.Refresh, i, e.Refresh)

	last := len(b.Values) - 1
	if err := inspectEntry(&w.inspector, w.schema, &b.Keys[i], &b.Values[last]); err != nil {
		return err
	}
	if w.value.kind == reflect.Pointer && reflect.ValueOf(&b.Values[last]).Elem().IsNil() {
		b.Values, b.Nils = b.Values[:last], append(b.Nils, i)
	}
	if w.size < blockBytes {
		return nil
	}
	return w.flush()
}

func (w *writer[K, V]) flush() error {
	b := &w.block
	if len(b.Keys) == 0 {
		return nil
	}
	b.Zeros, b.Types = w.endBlock()
	w.payload.Reset()
	if err := w.gob.Encode(b); err != nil {
		return err
	}
	*b = Block[K, V]{Keys: b.Keys[:0], Values: b.Values[:0], Expires: b.Expires[:0], Idle: b.Idle[:0], Refresh: b.Refresh[:0]}
	return w.frames.write(w.payload.Bytes())
}
