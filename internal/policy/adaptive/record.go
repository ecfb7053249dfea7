package adaptive

import (
	"math"
	"math/bits"
	"sync/atomic"
)

// Time is the weight that has come in, less what has left without being evicted. A
// turnover is as much as the capacity, and the clock ticks 64 times in each. So the same
// ages mean the same in a cache of any size, and time stands still while no room is needed.
//
// Times are 32-bit numbers that wrap after 2,048 turnovers. Only differences are
// used, so a wrap can at worst flatter an entry that has been idle for that long.
const (
	ticksPerTurnover = 64

	halfTick = 1 << (burdenBits + classBits)
	tick     = 2 * halfTick

	// A hit on one of the most used entries stands for this long. So most hits on a
	// hot entry write nothing, and its cache line stays shared between cores.
	hotLag = 8 * tick
)

// A Clock shows hits the time.
type Clock struct{ time atomic.Uint32 }

func (c *Clock) now() uint32 { return c.time.Load() }

// Due reports whether a hit on an entry with this mark has to be recorded. It need not be
// while the mark's due time is ahead of the clock by at most hotLag. One comparison tests both
// ends, as a time that has passed wraps around to a large number.
func (c *Clock) Due(mark uint64) bool { return uint32(mark)&^(halfTick-1)-c.time.Load()-1 >= hotLag }

// WriteDue reports whether an overwrite of an entry with this mark has to be recorded.
func (c *Clock) WriteDue(mark uint64) bool { return uint32(mark)&^(halfTick-1)-c.time.Load() > hotLag }

// A record is the low half of an entry's mark. From the top, it holds:
//
//   - The time from which a hit is due. That is the tick of the insert, or half a
//     tick after that of a hit: hits within one tick are a burst, and count once.
//   - The entry's burden.
//   - The entry's class.
type record uint32

const (
	burdenBits, classBits = 8, 6

	burdenMask = (1<<burdenBits - 1) << classBits
	classMask  = 1<<classBits - 1
)

func newRecord(c class, due uint32) record { return record(due) | record(c) }

func (r record) class() class { return class(r & classMask) }
func (r record) due() uint32  { return uint32(r) &^ (halfTick - 1) }

// returned reports whether the entry came from a ghost, and has had no hit since.
func (r record) returned() bool { return !r.class().unread() && r&halfTick == 0 }

// hit returns r after a hit that puts it in class c.
func (r record) hit(c class, now uint32) record {
	if c.count() == counts-1 {
		now += hotLag - tick
	}
	return newRecord(c, now+halfTick) | r&burdenMask
}

// lastUse returns the latest time at which the entry may have been used.
func (r record) lastUse(now uint32) uint32 {
	if r.age(now) == justHit {
		return now
	}
	return r.due()
}

// A burden is the logarithm of what an entry's value is divided by: its weight, over its
// cost if it has one. It has so many steps to an octave.
const stepsPerOctave = Octave >> classBits

func (r record) burden() int32 { return int32(r&burdenMask) >> classBits }

// withBurden returns r with the nearest burden that it can hold.
func (r record) withBurden(burden int32) record {
	return r&^burdenMask | record(min(max(burden, 0), 1<<burdenBits-1))<<classBits
}

// Octave is a factor of two in the logarithms that values and weights are kept as.
const Octave = 256

// Log2 returns about octave × log₂ x: the exponent of x, and the start of its
// mantissa for the fraction.
func Log2(x float32) int32 { return int32(math.Float32bits(x)>>15) - 127*Octave }

// An ageBin is a range of times since a hit became due. From 4 ticks on, two bins
// make an octave. The last has no end.
type ageBin uint8

const (
	justHit      ageBin = iota // no hit is due yet
	justInserted               // in this tick, and not hit since
	firstAge                   // the last use was in the previous tick

	ages = 24
)

// future is how far ahead a record's time may seem to be. It is well over hotLag,
// as the clock may move on between its reading and that of the record.
const future = 2 * ticksPerTurnover * tick

// ageStarts is where each bin starts, in half ticks, and then a nominal end.
var ageStarts = [ages + 1]int{
	-future / halfTick, 0, 1, 3, 5, 7, 9, 13, 17, 23, 33, 45, 65, 91, 129, 181, 257, 363, 513, 725, 1025, 1449, 2049, 2897, 4097,
}

// ageBins has the bin of each number of half ticks, from the start of the first.
var ageBins = func() (bins [3200]ageBin) {
	for bin := range ageBin(ages) {
		for i := ageStarts[bin] - ageStarts[0]; i < len(bins); i++ {
			bins[i] = bin
		}
	}
	return bins
}()

func (r record) age(now uint32) ageBin {
	return ageBins[min((now+future+halfTick-1-uint32(r))/halfTick, uint32(len(ageBins)-1))]
}

// start and width are in ticks.
func (a ageBin) start() float32 { return float32(ageStarts[a]) / 2 }
func (a ageBin) width() float32 { return float32(ageStarts[a+1]-ageStarts[a]) / 2 }

// gap returns the octave of an age of at least firstAge.
func (a ageBin) gap() int { return min(int(a-firstAge)/2, gaps-1) }

// A class is the entries that have been used alike. Those that were reused in a
// later tick are told apart by their count of uses, and by the usual gap between
// their uses. Those not used since their first insert are told apart by weight,
// which is all that is known of them, and often marks a different kind of value.
type class uint8

const (
	sizes             = 6             // the classes of unread entries come first
	rewritten   class = sizes         // never read, and written again in a later tick
	updated           = rewritten + 1 // read, and then written
	burst             = updated + 1   // used again, but only in the tick of the first insert
	firstReused       = burst + 1

	counts  = 5  // about 2, 3, 5, 9 and 17 uses
	gaps    = 10 // octaves of age
	classes = firstReused + counts*gaps
)

// unreadClass gives a class to each factor of four in weight. They come round again,
// as the unit of weight is not known.
func unreadClass(weight int64) class {
	return class(uint(bits.Len64(uint64(weight))-1) / 2 % sizes)
}

func (c class) unread() bool { return c <= rewritten }

func reusedClass(count, gap int) class { return firstReused + class(count*gaps+gap) }

// count and gap are for classes from firstReused on. Others have no valid count.
func (c class) count() int { return int(c-firstReused) / gaps }
func (c class) gap() int   { return int(c-firstReused) % gaps }

// after returns the class of an entry after a reuse at some age. There are no
// bits for exact figures, so the count rises with a chance that halves at each
// step, and the gap moves halfway to the new one and is rounded at random.
func (c class) after(age ageBin, random uint64) class {
	switch {
	case age < firstAge:
		return max(c, burst)
	case c < firstReused:
		return reusedClass(0, age.gap())
	}
	count := c.count()
	if count < counts-1 && random>>32&(1<<count-1) == 0 {
		count++
	}
	return reusedClass(count, (c.gap()+age.gap()+int(random>>40&1))/2)
}
