package snapshot

import (
	"bytes"
	"encoding/gob"
	"strings"
)

// gob finds the type of a value in an interface by its registered name, and a type
// can have only one. So where Go itself has changed a name, the reader puts this
// program's spelling into the block before gob sees it. gob does not list its names,
// so for a library's alias the program must register the old name itself.

// otherSpelling turns each name that Go has changed into the other. gob spells a named
// type with its package's path, and a part of an unnamed type without.
var otherSpelling = strings.NewReplacer(
	"encoding/json.RawMessage", "encoding/json/jsontext.Value",
	"encoding/json/jsontext.Value", "encoding/json.RawMessage",
	"json.RawMessage", "jsontext.Value",
	"jsontext.Value", "json.RawMessage",
)

// localName returns the name under which this program has registered the type that
// a snapshot calls name.
func localName(name string) string {
	if other := otherSpelling.Replace(name); other != name && !isRegistered(name) && isRegistered(other) {
		return other
	}
	return name
}

// isRegistered has gob decode an interface that ends after its name. That always
// fails, and only the error tells whether gob knew the name.
func isRegistered(name string) bool {
	message := appendText(append(appendInt(nil, idInterface), 0), name)
	err := gob.NewDecoder(bytes.NewReader(appendText(nil, message))).Decode(new(any))
	return err == nil || !strings.Contains(err.Error(), "not registered")
}

// A renamer collects the changes to one block's names as the scanner meets them.
// Only the lengths of the top-level messages must follow, as gob ignores the others.
type renamer struct {
	local   map[string]string // the results of localName
	edits   []edit            // in order
	renamed bool

	length int // the index of the edit for the current message's length
	size   int // that length
}

// An edit replaces a range of a block's payload.
type edit struct {
	from, to int
	with     []byte
}

// message notes that a message's length stands in the given range.
func (r *renamer) message(from, to, size int) {
	r.length, r.size = len(r.edits), size
	r.edits = append(r.edits, edit{from, to, appendUint(nil, uint64(size))})
}

// name notes that a name and its length stand in the given range.
func (r *renamer) name(from, to int, name []byte) {
	local, known := r.local[string(name)]
	if !known {
		local = localName(string(name))
		r.local[string(name)] = local
	}
	if local != string(name) {
		with := appendText(nil, local)
		r.size += len(with) - (to - from)
		r.edits[r.length].with = appendUint(nil, uint64(r.size))
		r.edits, r.renamed = append(r.edits, edit{from, to, with}), true
	}
}

// apply returns the payload with this program's names, and is then ready for the next.
func (r *renamer) apply(payload []byte) []byte {
	edits, renamed := r.edits, r.renamed
	if r.edits, r.renamed = r.edits[:0], false; !renamed {
		return payload
	}
	var out []byte
	done := 0
	for _, e := range edits {
		out, done = append(append(out, payload[done:e.from]...), e.with...), e.to
	}
	return append(out, payload[done:]...)
}
