package table

import (
	"sync/atomic"
	"unsafe"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/prefetch"
	"github.com/shardlru/shardlru/internal/cpu/words"
)

// This file starts loads from memory early, so that a call waits for several at once.

// PrefetchEntry starts to load the row of entry i and its bucket of the index. A victim's
// are seldom in the processor's cache.
func (t *Table[K, V]) PrefetchEntry(i uint32) {
	inline.Do(func() {
		prefetch.Lines(uintptr(t.rows.at(i).node), uintptr(unsafe.Pointer(&t.buckets[t.home(t.Hashes[i])])))
	})
}

// PrefetchIndex starts to load the bucket at which Find will begin. It is for a call that
// reads the clock first, and makes that about 5% faster. It needs no lock: during a Rebuild it
// may pair one index's address with another's length, and then only loads the wrong line.
func (x *index) PrefetchIndex(hash uint32) {
	inline.Do4(func() {
		header := (*[2]uintptr)(unsafe.Pointer(&x.buckets))
		first, n := atomic.LoadUintptr(&header[0]), atomic.LoadUintptr(&header[1])
		if n == 0 { // to prefetch an address that is not mapped is slow
			first = uintptr(unsafe.Pointer(x))
		}
		home := first + uintptr(homeAmong(int(n), hash))*unsafe.Sizeof(bucket{})
		prefetch.Lines(home, home+unsafe.Sizeof(bucket{})) // a full bucket overflows into the next
	})
}

// setBuckets stores atomically, for the sake of PrefetchIndex.
func setBuckets(x *index, buckets []bucket) {
	const firstWordIsAPointer = 1
	words.Store((*words.Cell[[]bucket])(unsafe.Pointer(&x.buckets)), buckets, firstWordIsAPointer)
}
