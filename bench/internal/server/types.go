package server

import (
	"encoding/binary"
	"strconv"

	"github.com/shardlru/shardlru/bench/internal/workload"
	"github.com/shardlru/shardlru/memory"
)

// types is a [data] of any key and value type.
type types interface {
	prepare(w Workload, capacity int) Starter
}

// data makes a workload's keys and values. No value is allocated, so every
// allocation in a sample is the cache's own, or a batch loader's map.
type data[K comparable, V any] struct {
	keys   func(numbers []uint32) []K
	value  func(K) V
	weight func(K, V) int64 // for a weighted workload
	update func(V) V        // for Compute
}

var (
	pointers     = data[string, *medium]{keys: stringKeys, value: pointer[string]}
	blobs        = data[string, []byte]{keys: stringKeys, value: blob, weight: func(_ string, b []byte) int64 { return int64(len(b)) }}
	pages        = data[string, []byte]{keys: stringKeys, value: blob, weight: memory.Weigh[string, []byte]}
	counters     = data[string, int]{keys: stringKeys, update: func(n int) int { return n + 1 }}
	structKeys   = data[versioned, *medium]{keys: versionedKeys, value: pointer[versioned]}
	digestKeys   = data[[32]byte, *medium]{keys: each(digest), value: pointer[[32]byte]}
	mediumValues = data[int32, medium]{keys: each(scatter), value: func(int32) medium { return record.medium }}
	largeValues  = data[int32, large]{keys: each(scatter), value: func(int32) large { return record }}
)

// medium has 104 bytes, and large 304, where a pointer has 8.
type (
	medium struct {
		name, email, city string
		counts            [7]int64
	}
	large struct {
		medium
		title, street, phone string
		history              [19]int64
	}
)

var record = large{
	medium: medium{name: "name", email: "email", city: "city", counts: [7]int64{1}},
	title:  "title", street: "street", phone: "phone", history: [19]int64{1},
}

func pointer[K any](K) *medium { return &record.medium }

// meanBlob is the mean length of a [blob], rounded up to a power of two.
const meanBlob = 2 << 10

var blobBytes [8 << 10]byte

// blob returns 64 B to 8 KiB, with each power of two as likely as the next. The
// key's last digit decides, so a key always has the same weight.
func blob(key string) []byte {
	digit, _ := strconv.ParseUint(key[len(key)-1:], 16, 8) // keys end in hexadecimal digits
	size := 64 << (digit % 8)
	return blobBytes[:size:size]
}

func stringKeys(numbers []uint32) []string { return workload.Prefixed("u:", numbers) }

type versioned struct {
	name    string
	version int64
}

func versionedKeys(numbers []uint32) []versioned {
	keys := make([]versioned, len(numbers))
	for i, name := range stringKeys(numbers) {
		keys[i] = versioned{name, int64(numbers[i])}
	}
	return keys
}

func digest(number uint32) (key [32]byte) {
	for word := range 4 {
		binary.LittleEndian.PutUint64(key[8*word:], workload.Key(4*uint64(number)+uint64(word)))
	}
	return key
}

// scatter multiplies by an odd number, which keeps keys distinct.
func scatter(number uint32) int32 { return int32(number * 0x9e3779b1) }

func each[K any](key func(uint32) K) func([]uint32) []K {
	return func(numbers []uint32) []K {
		keys := make([]K, len(numbers))
		for i, n := range numbers {
			keys[i] = key(n)
		}
		return keys
	}
}
