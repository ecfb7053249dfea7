package snapshot

// A scanner walks a gob stream ahead of the decoder, and allocates nothing for
// its values. It finds where a block ends without believing the frame's length.
// It also sees that every count has its elements and that the depth is bounded:
// gob makes a map as large as the stream says and follows nesting to any depth,
// and running out of memory or stack cannot be recovered from.
type scanner struct {
	frames *frameReader
	types  map[int64]wireType
	msg    []byte // what is left of the current message
	names  renamer
}

// A wireType is a type that the stream defines.
type wireType struct {
	kind  uint64
	parts []int64 // the ids of its fields; or key and element; or element
}

// block reads the payload of a frame: one value, with any new types before it.
func (s *scanner) block() {
	s.whole(s.typeID(), 0)
	if len(s.msg) > 0 {
		s.fail()
	}
}

func (s *scanner) fail() {
	s.frames.fail("malformed gob data")
	s.msg = nil
}

func (s *scanner) failed() bool { return s.frames.err != nil }

// nextMessage reads a length, and a message of that length.
func (s *scanner) nextMessage() {
	start := s.frames.position()
	if first := s.frames.piece(1); len(first) == 1 {
		s.msg = append([]byte{first[0]}, s.frames.piece(uint64(uintSize(first[0])-1))...)
		s.msg = s.frames.piece(s.uint())
		s.names.message(start, s.position(), len(s.msg))
	}
}

// position returns how much of the payload has been scanned.
func (s *scanner) position() int { return s.frames.position() - len(s.msg) }

// skipText passes over a length and that many bytes, which it returns.
func (s *scanner) skipText() (text []byte) {
	n := s.uint()
	if n > uint64(len(s.msg)) {
		s.fail()
		return nil
	}
	text, s.msg = s.msg[:n], s.msg[n:]
	return text
}

func (s *scanner) uint() uint64 {
	n, rest, ok := cutUint(s.msg)
	s.msg = rest
	if !ok {
		s.fail()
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
		if delta == 0 || s.failed() {
			return
		}
		next += int(delta)
		visit(next - 1)
	}
}

// typeID reads definitions until it comes to the id of a value.
func (s *scanner) typeID() int64 {
	for !s.failed() {
		if len(s.msg) == 0 {
			s.nextMessage()
		}
		id := s.int()
		if id >= 0 {
			return id
		}
		s.types[-id] = s.definition()
		if len(s.msg) > 0 {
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
			for n := s.uint(); n > 0 && !s.failed(); n-- {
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
			s.skipText()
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
		s.skipText()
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
		start := s.position()
		if name := s.skipText(); len(name) > 0 {
			s.names.name(start, s.position(), name)
			id = s.typeID()
			s.uint() // the value's length
			s.whole(id, depth+1)
		}
	case t.kind == wireStruct:
		s.fields(len(t.parts), func(field int) { s.value(t.parts[field], depth+1) })
	case t.kind >= wireGobEncoder:
		s.skipText()
	case len(t.parts) == 0:
		s.fail()
	case len(t.parts) == 1 && t.parts[0] <= idFloat: // a third of the time of decoding each number
		n, end := s.uint(), 0
		for ; n > 0 && end < len(s.msg); n-- {
			end += uintSize(s.msg[end])
		}
		if n > 0 || end > len(s.msg) {
			s.fail()
		} else {
			s.msg = s.msg[end:]
		}
	default:
		for n := s.uint(); n > 0 && !s.failed(); n-- {
			for _, part := range t.parts {
				s.value(part, depth+1)
			}
		}
	}
}
