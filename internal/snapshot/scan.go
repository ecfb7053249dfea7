package snapshot

// A scanner walks a gob stream ahead of the decoder, and allocates nothing for
// its values. gob makes a map as large as the stream says and follows nesting to
// any depth, and running out of memory or stack cannot be recovered from. The
// scanner sees that every count has its elements, and that the depth is bounded.
//
// The encoding is described in the documentation of encoding/gob.
type scanner struct {
	types     map[int64]wireType
	msg, rest []byte // what is left of the current message, and the messages after it
	failed    bool
}

// A wireType is a type that the stream defines.
type wireType struct {
	kind  uint64
	parts []int64 // the ids of its fields; or key and element; or element
}

// The kinds of wireType. Higher ones are marshalers.
const (
	wireArray = iota + 1
	wireSlice
	wireStruct
	wireMap
)

// The ids of gob's own types.
const (
	idBool = iota + 1
	idInt
	idUint
	idFloat
	idBytes
	idString
	idComplex
	idInterface
)

// sound reports whether data is one whole value, with any new types before it.
func (s *scanner) sound(data []byte) bool {
	if s.types == nil {
		s.types = map[int64]wireType{}
	}
	s.rest = data
	s.whole(s.typeID(), 0)
	return !s.failed && len(s.msg)+len(s.rest) == 0
}

func (s *scanner) fail() { s.failed, s.msg, s.rest = true, nil, nil }

func (s *scanner) take(n uint64) []byte {
	if n > uint64(len(s.msg)) {
		s.fail()
		return nil
	}
	taken := s.msg[:n]
	s.msg = s.msg[n:]
	return taken
}

func (s *scanner) uint() (n uint64) {
	first := s.take(1)
	if first == nil {
		return 0
	}
	if first[0] < 0x80 {
		return uint64(first[0])
	}
	for _, b := range s.take(uint64(-first[0])) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (s *scanner) int() int64 {
	n := s.uint()
	return int64(n>>1) ^ -int64(n&1)
}

// fields calls visit with the number of each field that a struct sends.
func (s *scanner) fields(count int, visit func(int)) {
	for next := 0; ; {
		delta := s.uint()
		if delta > uint64(count-next) {
			s.fail()
		}
		if delta == 0 || s.failed {
			return
		}
		next += int(delta)
		visit(next - 1)
	}
}

// typeID reads definitions until it comes to the id of a value.
func (s *scanner) typeID() int64 {
	for !s.failed {
		if len(s.msg) == 0 {
			s.msg = s.rest
			msg := s.take(s.uint())
			s.msg, s.rest = msg, s.msg
		}
		id := s.int()
		if id >= 0 {
			return id
		}
		if s.types[-id] = s.definition(); len(s.msg) > 0 {
			s.uint() // the length of a message within a message
		}
	}
	return 0
}

func (s *scanner) definition() wireType {
	t := wireType{kind: s.uint()}
	s.fields(3, func(field int) {
		switch {
		case field == 0:
			s.namedID()
		case t.kind == wireStruct:
			for n := s.uint(); n > 0 && !s.failed; n-- {
				t.parts = append(t.parts, s.namedID())
			}
		case t.kind == wireArray && field == 2:
			s.int() // its length, which each value repeats
		default:
			t.parts = append(t.parts, s.int())
		}
	})
	if s.uint() != 0 {
		s.fail()
	}
	return t
}

// namedID reads a struct of a name and an id.
func (s *scanner) namedID() (id int64) {
	s.fields(2, func(field int) {
		if field == 0 {
			s.take(s.uint())
		} else {
			id = s.int()
		}
	})
	return id
}

// whole reads a value that is not part of another.
func (s *scanner) whole(id int64, depth int) {
	if s.types[id].kind != wireStruct {
		s.uint()
	}
	s.value(id, depth)
}

// value takes at least one byte or fails, which bounds every loop over values.
func (s *scanner) value(id int64, depth int) {
	switch id {
	case idBool, idInt, idUint, idFloat:
		s.uint()
	case idBytes, idString:
		s.take(s.uint())
	case idComplex:
		s.uint()
		s.uint()
	default:
		s.composite(id, depth)
	}
}

func (s *scanner) composite(id int64, depth int) {
	switch t := s.types[id]; {
	case depth > maxDepth+2: // a block and its column are the two
		s.fail()
	case id == idInterface:
		if name := s.take(s.uint()); len(name) > 0 {
			id = s.typeID()
			s.uint() // the value's length
			s.whole(id, depth+1)
		}
	case t.kind == wireStruct:
		s.fields(len(t.parts), func(field int) { s.value(t.parts[field], depth+1) })
	case t.kind > wireMap:
		s.take(s.uint())
	case len(t.parts) == 0:
		s.fail()
	default:
		for n := s.uint(); n > 0 && !s.failed; n-- {
			for _, part := range t.parts {
				s.value(part, depth+1)
			}
		}
	}
}
