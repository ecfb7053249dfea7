package adaptive

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine/table"
)

const (
	// Nothing is learned, and no model allocated, until 1/learnFrom of the capacity
	// has been inserted. Until then a tick is shorter, so that the entries of a cache
	// that never fills still differ in age.
	learnFrom = 8

	// A new cache's trial ends once there is a ghost of a reused key for every so many slots.
	// In a scan, at most one insert in scanReturns is a key that came back.
	trialSlots, scanReturns = 16, 32

	// A shard tells the family of its inserts 8 times a tick, but in batches of at
	// least minBatch. In a small cache a tick is stretched to two such batches, while
	// that leaves minTicks of them in a turnover.
	minBatch, minTicks = 4, 16

	// Reuses are sampled, so that a large cache counts about as many as one that
	// takes this many inserts to turn over. That keeps shared writes rare.
	sampledInserts = 4096

	// A census looks at so many entries and as many ghosts. It is taken at most
	// once a tick, and once in so many inserts.
	censusSize, censusInserts = 128, 128

	// Values are worked out anew after so many ticks, if there have been enough
	// inserts to pay for the work.
	updateTicks, updateInserts = 4, 2048

	// Regrets bring an update forward only if they are over this share of the inserts.
	toleratedRegrets = 0.125

	// An entry is heavy from about so many times the capacity for each slot.
	heavyFactor = 3

	// Counts are halved after so many turnovers, or inserts if that takes longer.
	halfLifeTurnovers, halfLifeInserts = 8, 4096
)

// A Family is the clock, ghosts and model of one cache. Shards tell it of
// their inserts in batches. The one whose batch completes a tick moves the clock
// on, and does any learning that is due.
type Family struct {
	// Every call reads these, and they change once a tick at most.
	clock   Clock
	unheard atomic.Uint32 // a reuse is counted if its random number has none of these bits
	unread  atomic.Uint32 // 1 if the last update counted no reuse
	batch   atomic.Int64  // the weight that a shard inserts before it tells the family
	uneven  atomic.Bool   // entries have weights or costs
	heavy   atomic.Int64  // the least weight that is heavy
	values  atomic.Pointer[values]
	model   atomic.Pointer[model]  // nil until learning starts
	ghosts  atomic.Pointer[ghosts] // nil until the first eviction
	_       [64]byte

	costs costs
	_     [64]byte

	inserts    atomic.Uint64 // since the cache was last empty
	weight     atomic.Uint64 // inserted since the last tick
	tickWeight atomic.Uint64
	slots      atomic.Int64 // of all tables

	mu       sync.Mutex // guards the rest. Its holder takes no other lock.
	shards   []*Shard
	capacity uint64
	total    uint64 // the weight inserted since the cache was last empty, up to capacity
	census   moment // the last census
	update   moment // the last update of the values
}

// A moment is a time by the clock, and the number of inserts until then.
type moment struct {
	time    uint32
	inserts uint64
}

func (m moment) since(earlier moment) (ticks float32, inserts uint64) {
	return float32((m.time - earlier.time) / tick), m.inserts - earlier.inserts
}

// NewFamily returns the family of one cache.
func NewFamily() *Family {
	f := &Family{capacity: math.MaxInt64}
	f.reset()
	f.setHeavy()
	return f
}

// New returns the policy of a shard, whose table is empty.
func (f *Family) New(columns *table.Columns) *Shard {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := &Shard{family: f, columns: columns, salt: uint64(len(f.shards)) << 32}
	p.marks.Store(new([]table.Mark))
	f.shards = append(f.shards, p)
	return p
}

// Worth returns what a candidate is worth now.
func (f *Family) Worth(c uint64) int32 { return f.values.Load().worth(record(c), f.clock.now()) }

// reset forgets all that has been learned.
func (f *Family) reset() {
	f.values.Store(priorValues())
	f.model.Store(nil)
	f.ghosts.Store(nil)
	f.unheard.Store(0)
	f.unread.Store(0)
	f.inserts.Store(0)
	f.weight.Store(0)
	f.total = 0
	f.setTick()
}

// setHeavy follows the capacity and the slots, but only in long steps, as each shard then
// indexes its heavy entries again.
func (f *Family) setHeavy() {
	want := max(int64(min(f.capacity/uint64(max(f.slots.Load(), 1)), math.MaxInt64/heavyFactor))*heavyFactor, 2)
	if heavy := f.heavy.Load(); max(heavy, want)-min(heavy, want) > min(heavy, want)/2 {
		f.heavy.Store(want)
	}
}

func (f *Family) setTick() {
	weight := max(f.capacity/ticksPerTurnover, min(2*minBatch, f.capacity/minTicks))
	weight = max(min(weight, f.total/(ticksPerTurnover/learnFrom)), 1)
	if weight != f.tickWeight.Load() {
		f.tickWeight.Store(weight)
		f.batch.Store(int64(max(weight/8, min(weight/2, minBatch))))
	}
}

// addSlots follows a change in the size of a table. Ghosts that no longer suit
// the tables are dropped, and so is everything once no table is left.
func (f *Family) addSlots(change int) {
	slots := f.slots.Add(int64(change))
	if t, want := f.ghosts.Load(), bucketsFor(slots); t != nil && (want > len(t.buckets)*3/2 || want < len(t.buckets)/2) {
		f.ghosts.Store(nil)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.setHeavy()
	if slots == 0 {
		f.reset()
	}
}

func (f *Family) makeGhosts() *ghosts {
	f.mu.Lock()
	defer f.mu.Unlock()
	t := f.ghosts.Load()
	if t == nil {
		t = &ghosts{make([][4]atomic.Uint32, bucketsFor(f.slots.Load()))}
		f.ghosts.Store(t)
	}
	return t
}

// countReuse counts a sample of reuses, and returns the model for those that it counts.
func (f *Family) countReuse(c class, age ageBin, random uint64) *model {
	if m := f.model.Load(); m != nil && uint32(random>>44)&f.unheard.Load() == 0 {
		m.reuses[c][age].Add(1)
		return m
	}
	return nil
}

// advance takes a shard's batch of inserts. It never waits: if another shard is
// at work here, the weight stays for the next batch to find. Restored
// entries move the clock, so that they keep their order, but teach nothing.
func (f *Family) advance(inserts, weight uint64, restored bool) {
	if !restored {
		f.inserts.Add(inserts)
	}
	if f.weight.Add(weight) < f.tickWeight.Load() || !f.mu.TryLock() {
		return
	}
	defer f.mu.Unlock()
	weight = f.weight.Swap(0)
	f.total = min(f.total+min(weight, f.capacity), f.capacity)
	f.setTick()
	ticks := weight / f.tickWeight.Load()
	f.weight.Add(weight % f.tickWeight.Load())
	now := moment{f.clock.time.Add(uint32(min(ticks, 2*ticksPerTurnover)) * tick), f.inserts.Load()}
	m := f.model.Load()
	if m != nil && !restored {
		f.learn(m, now)
		return
	}
	f.census, f.update = now, now
	if m == nil && f.total >= f.capacity/learnFrom {
		f.model.Store(new(model))
	}
}

// learn takes a census and updates the values, if they are due. Both come sooner
// in a new cache, which has the most to learn.
func (f *Family) learn(m *model, now moment) {
	ticks, inserts := now.since(f.update)
	// In a cache with weights, few inserts may displace many entries.
	pace := float32(inserts) / max(ticks, 1) * ticksPerTurnover
	relative := min(pace/float32(max(f.slots.Load(), 1))*2, 1)
	due := ticks >= updateTicks && float32(inserts) >= updateInserts*relative || inserts >= max(now.inserts/16, 8)
	// In a small cache updates are turnovers apart, so a rise in regrets brings one forward.
	regrets := float32(m.regrets.Load()) * float32(f.unheard.Load()+1) / float32(inserts+1)
	due = due || ticks >= ticksPerTurnover/4 && inserts >= censusInserts && regrets > max(2*m.usualRegrets, toleratedRegrets)

	if ticks, inserts := now.since(f.census); due || inserts >= min(censusInserts, now.inserts/128) {
		f.takeCensus(m, ticks/float32(f.unheard.Load()+1), mix(now.inserts))
		f.census = now
	}
	if due {
		halvings := min(ticks/(halfLifeTurnovers*ticksPerTurnover), float32(inserts)/halfLifeInserts)
		keep := float32(math.Exp2(-float64(halvings)))
		m.regrets.Store(0)
		m.usualRegrets += (regrets - m.usualRegrets) * min(float32(inserts)/halfLifeInserts, 1)
		if m.uneven = f.uneven.Load(); m.uneven && ticks > 0 && inserts > 0 {
			m.setPace(pace)
		}
		scan := m.suspectsScan(inserts, uint64(f.unheard.Load())+1)
		f.unread.Store(1 - min(m.takeCounts(), 1))
		m.update(keep, relative, scan)
		f.update = now
		f.values.Store(&m.values)
		f.unheard.Store(1<<min(bits.Len64(uint64(pace/sampledInserts)), 20) - 1)
	}
}

// takeCensus adds to the model the ticks that entries and ghosts have spent in
// each class and age. It looks at evenly spaced slots, each of which stands for
// those between. It reads the marks of all shards, without their locks.
func (f *Family) takeCensus(m *model, ticks float32, random uint64) {
	now := f.clock.now()
	stride := int(f.slots.Load()/censusSize + 1)
	i := int(random >> 33 % uint64(stride))
	for _, p := range f.shards {
		marks := *p.marks.Load()
		for ; i < len(marks); i += stride {
			if mark := marks[i].Load(); table.Occupied(mark) {
				m.exposure[record(mark).class()][record(mark).age(now)] += ticks * float32(stride)
			}
		}
		i -= len(marks)
	}
	if t := f.ghosts.Load(); t != nil {
		stride = len(t.buckets)/(censusSize/4) + 1
		var reused int64
		for i := int(random >> 33 % uint64(stride)); i < len(t.buckets); i += stride {
			for j := range t.buckets[i] {
				if gh := ghost(t.buckets[i][j].Load()); gh != 0 {
					m.exposure[gh.class()][gh.age(now)] += ticks * float32(stride)
					if !gh.class().unread() {
						reused += int64(stride)
					}
				}
			}
		}
		if reused > f.slots.Load()/trialSlots+8 && !m.tried.Load() {
			m.tried.Store(true)
		}
	}
}
