package manytypes

import (
	"strconv"
	"strings"
)

// Several tests use these types. They pair them in the same way, so that they share
// the instances of Cache: name with *mixed, id with large, and largeKey with string.
type (
	name     string
	id       uint64
	digest   [20]byte
	largeKey [129]byte

	odd struct {
		a    byte
		n    int32
		tail [7]byte
	}
	mixed struct {
		flag bool
		text string
		n    int
		ptr  *int
		box  any
		list []int
	}
	large struct {
		mixed
		more [20]int64
	}
)

// Each of these makes a new value that follows from a number.

func same(n int) int             { return n }
func text(n int) string          { return strconv.Itoa(n) + strings.Repeat(" ", n%37) }
func box(n int) any              { return []any{n, text(n), newOdd(n)}[n/7%3] }
func newName(n int) name         { return name(text(n)) }
func newID(n int) id             { return id(n) << 50 }
func newLargeKey(n int) largeKey { return largeKey{128: byte(n)} }
func newOdd(n int) odd           { return odd{byte(n), int32(n), [7]byte{6: byte(n >> 8)}} }
func newMixed(n int) mixed       { return mixed{n%2 == 0, text(n), n, &n, text(n + 1), make([]int, n%5)} }
func pointToMixed(n int) *mixed  { m := newMixed(n); return &m }
func newLarge(n int) large       { return large{newMixed(n), [20]int64{19: int64(n)}} }
