package hitratio

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shardlru/shardlru"
)

// A stream makes one request of some kind each time that it is called.
type stream func()

// times makes so many requests of a stream in each step, on average.
func times(rate float64, request stream) stream {
	var owed float64
	return func() {
		for owed += rate; owed >= 1; owed-- {
			request()
		}
	}
}

// A space is a range of keys, and the way that their values are stored. Its methods
// that return a stream are the kinds of traffic.
type space struct {
	*server
	first  int
	weight int           // of each value, on average
	varied bool          // weights go from 1/8 to 4 times that, by key
	spread float64       // if not 0, weights go from that down over so many powers of ten, by key
	grows  bool          // a value is stored at weight 1, and again at its own
	ttl    time.Duration // 0: none
}

func (s *server) newSpace(weight int) *space {
	s.spaces++
	return &space{server: s, first: s.spaces << 25, weight: weight}
}

// chance returns a number from 0 to 1 that is fixed for a key, and unrelated to its popularity.
func chance(key int) float64 {
	x := (uint64(key) + 1) * 0x9e3779b97f4a7c15
	return float64((x^x>>32)*0xd6e8feb86659fd93>>11) / (1 << 53)
}

func (s *space) weightOf(i int) int {
	if s.spread != 0 {
		return max(int(float64(s.weight)*s.growth*math.Pow(10, -s.spread*chance(i))), 1)
	}
	if s.varied {
		return max(s.weight<<(uint32(i)*0x9e3779b1>>16%6)/10, 1)
	}
	return s.weight
}

func (s *space) store(i, weight int) {
	if s.ttl == 0 {
		s.Add(s.first+i, weight)
	} else {
		s.AddWithTTL(s.first+i, weight, s.ttl)
	}
}

func (s *space) write(i int) { s.store(i, s.weightOf(i)) }

func (s *space) fetch(i int) {
	if s.look(s.first + i) {
		return
	}
	if s.grows {
		s.store(i, 1)
	}
	s.write(i)
}

// increment reads and writes a key in one call.
func (s *space) increment(i int) {
	s.Compute(s.first+i, func(_ int, found bool) (int, shardlru.Op) {
		s.count(s.first+i, found)
		return s.weightOf(i), shardlru.Store
	})
}

// feed has a new key every six requests, and goes back from the newest by an
// exponential distance with the given mean.
func (s *space) feed(mean int, request func(i int)) stream {
	requests := 0
	return func() {
		requests++
		request(requests/6 - int(s.random.ExpFloat64()*float64(mean)))
	}
}

// logins are so many sessions, each used at random and ending after eight uses on average.
func (s *space) logins(live int, request func(i int)) stream {
	ended := make([]int, live)
	return func() {
		i := s.random.IntN(live)
		request(ended[i]*live + i)
		if s.random.IntN(8) == 0 {
			ended[i]++
		}
	}
}

// popular picks among so many keys by Zipf's law.
func (s *space) popular(keys int, request func(i int)) stream {
	zipf := rand.NewZipf(s.random, 1.001, 4, uint64(keys))
	return func() { request(int(zipf.Uint64())) }
}

// uniform picks among so many keys at random.
func (s *space) uniform(keys int, request func(i int)) stream {
	return func() { request(s.random.IntN(keys)) }
}

// loop goes round so many keys.
func (s *space) loop(keys int, request func(i int)) stream {
	requests := 0
	return func() {
		requests++
		request(requests % keys)
	}
}

// endless is more keys than any stream gets through.
const endless = 1 << 24

// later makes a request of each key that it is given, and a second one so many keys later.
func later(delay int, first, second func(i int)) func(i int) {
	var waiting []int
	return func(i int) {
		first(i)
		if waiting = append(waiting, i); len(waiting) > delay {
			second(waiting[0])
			waiting = waiting[1:]
		}
	}
}

// mailboxes writes one of so many keys, and reads it after a delay.
func (s *space) mailboxes(keys, delay int) stream {
	return s.uniform(keys, later(delay, s.write, func(i int) { s.look(s.first + i) }))
}

// tokens writes new keys, and takes each after a delay.
func (s *space) tokens(delay int) stream {
	return s.loop(endless, later(delay, s.write, func(i int) {
		_, found := s.Take(s.first + i)
		s.count(s.first+i, found)
	}))
}

// The ways in which a nonce ends.
const (
	removed = "removed"
	expired = "expired"
	taken   = "taken"
)

// nonces writes new keys at a rate, which end while so many are live. Their hits are
// not counted.
func (s *space) nonces(rate float64, live int, end string) stream {
	switch end {
	case expired:
		s.ttl = time.Duration(float64(live) / rate * float64(time.Millisecond))
		return times(rate, s.loop(endless, s.write))
	case taken:
		return times(rate, s.loop(endless, later(live, s.write, func(i int) { s.Take(s.first + i) })))
	}
	return times(rate, s.loop(endless, later(live, s.write, s.invalidate)))
}

func (s *space) invalidate(i int) { s.Remove(s.first + i) }

// job rewrites every cached key once in so many requests.
func (s *server) job(period int) stream {
	requests := 0
	return func() {
		if requests++; requests%period != 0 {
			return
		}
		for _, key := range slices.Collect(s.Keys()) {
			value, found := s.Peek(key)
			if ttl, _ := s.TTL(key); found {
				s.AddWithTTL(key, value, ttl)
			}
		}
	}
}
