package policy

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/table"
)

const (
	// Nothing is learned, and no model allocated, until 1/learnFrom of the capacity
	// has been inserted. Until then a tick is shorter, so that the entries of a cache
	// that never fills still differ in age.
	learnFrom = 8

	// The trial ends once reused entries to fill 1/trialEvictions of the slots have
	// been evicted. In a scan, at most one insert in scanReturns is a key that came back.
	trialEvictions, scanReturns = 16, 32

	// A shard tells the group of its inserts 8 times a tick, but in batches of at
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

	// In a small cache that is several turnovers, which is too long to go on with
	// values that have begun to cost misses. After an alarm, these are enough.
	alarmTicks, alarmInserts = ticksPerTurnover / 4, 128

	// Counts are halved after so many turnovers, or inserts if that takes longer.
	halfLifeTurnovers, halfLifeInserts = 8, 4096
)

// An adaptiveGroup is the clock, ghosts and model of one cache. Shards tell it of
// their inserts in batches. The one whose batch completes a tick moves the clock
// on, and does any learning that is due.
type adaptiveGroup struct {
	// Every call reads these, and they change once a tick at most.
	clock   Clock
	unheard atomic.Uint32 // a reuse is counted if its random number has none of these bits
	batch   atomic.Uint64 // the weight that a shard inserts before it tells the group
	values  atomic.Pointer[values]
	model   atomic.Pointer[model]  // nil until learning starts
	ghosts  atomic.Pointer[ghosts] // nil until the first eviction
	trial   trial
	_       [64]byte

	inserts    atomic.Uint64 // since the cache was last empty
	weight     atomic.Uint64 // inserted since the last tick
	tickWeight atomic.Uint64
	slots      atomic.Int64 // of all tables

	mu       sync.Mutex // guards the rest. Its holder takes no other lock.
	shards   []*adaptive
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

func newAdaptiveGroup() *adaptiveGroup {
	g := &adaptiveGroup{capacity: math.MaxInt64}
	g.reset()
	return g
}

func (g *adaptiveGroup) New(columns *table.Columns) Policy {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := &adaptive{group: g, columns: columns, salt: uint64(len(g.shards)) << 32}
	p.marks.Store(new([]table.Mark))
	g.shards = append(g.shards, p)
	return p
}

func (g *adaptiveGroup) Worth(c Candidate) int32 {
	return g.values.Load().worth(record(c), g.clock.now())
}

func (g *adaptiveGroup) resize(capacity int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.capacity = uint64(capacity)
	g.setTick()
}

// reset forgets all that has been learned.
func (g *adaptiveGroup) reset() {
	g.values.Store(priorValues())
	g.model.Store(nil)
	g.ghosts.Store(nil)
	g.trial.restart()
	g.unheard.Store(0)
	g.inserts.Store(0)
	g.weight.Store(0)
	g.total = 0
	g.setTick()
}

func (g *adaptiveGroup) setTick() {
	weight := max(g.capacity/ticksPerTurnover, min(2*minBatch, g.capacity/minTicks))
	weight = max(min(weight, g.total/(ticksPerTurnover/learnFrom)), 1)
	if weight != g.tickWeight.Load() {
		g.tickWeight.Store(weight)
		g.batch.Store(max(weight/8, min(weight/2, minBatch)))
	}
}

// addSlots follows a change in the size of a table. Ghosts that no longer suit
// the tables are dropped, and so is everything once no table is left.
func (g *adaptiveGroup) addSlots(change int) {
	slots := g.slots.Add(int64(change))
	if t, want := g.ghosts.Load(), bucketsFor(slots); t != nil && (want > len(t.buckets)*3/2 || want < len(t.buckets)/2) {
		g.ghosts.Store(nil)
	}
	if slots == 0 {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.reset()
	}
}

func (g *adaptiveGroup) makeGhosts() *ghosts {
	g.mu.Lock()
	defer g.mu.Unlock()
	t := g.ghosts.Load()
	if t == nil {
		t = &ghosts{make([][4]atomic.Uint32, bucketsFor(g.slots.Load()))}
		g.ghosts.Store(t)
	}
	return t
}

// countReuse counts a sample of the reuses of entries.
func (g *adaptiveGroup) countReuse(c class, age ageBin, random uint64) {
	if g.hears(random) {
		if m := g.model.Load(); m != nil {
			m.reuses[c][age].Add(1)
		}
	}
}

// countReturn is countReuse for a ghost.
func (g *adaptiveGroup) countReturn(c class, age ageBin, random uint64) {
	g.trial.countReturn()
	if m := g.model.Load(); m != nil && g.hears(random) {
		if m.reuses[c][age].Add(1); age.start() < ticksPerTurnover {
			m.regrets.Add(1)
		}
	}
}

func (g *adaptiveGroup) hears(random uint64) bool { return uint32(random>>44)&g.unheard.Load() == 0 }

// advance takes a shard's batch of inserts. It never waits: if another shard is
// at work here, the weight stays for the next batch to find.
func (g *adaptiveGroup) advance(inserts, weight uint64) {
	g.inserts.Add(inserts)
	if g.weight.Add(weight) < g.tickWeight.Load() || !g.mu.TryLock() {
		return
	}
	defer g.mu.Unlock()
	weight = g.weight.Swap(0)
	g.total = min(g.total+min(weight, g.capacity), g.capacity)
	g.setTick()
	ticks, rest := bits.Div64(0, weight, g.tickWeight.Load())
	if rest != 0 {
		g.weight.Add(rest)
	}
	now := moment{g.clock.time.Add(uint32(min(ticks, 2*ticksPerTurnover)) * tick), g.inserts.Load()}

	if m := g.model.Load(); m != nil {
		g.learn(m, now)
	} else if g.total >= g.capacity/learnFrom {
		g.census, g.update = now, now
		g.model.Store(new(model))
	}
}

// learn takes a census and updates the values, if they are due. Both come sooner
// in a new cache, which has the most to learn.
func (g *adaptiveGroup) learn(m *model, now moment) {
	ticks, inserts := now.since(g.update)
	// In a cache with weights, few inserts may displace many entries.
	pace := float32(inserts) / max(ticks, 1) * ticksPerTurnover
	relative := min(pace/float32(max(g.slots.Load(), 1))*2, 1)
	due := ticks >= updateTicks && float32(inserts) >= updateInserts*relative || inserts >= max(now.inserts/16, 8)
	heard := float32(inserts) / float32(g.unheard.Load()+1)
	due = due || ticks >= alarmTicks && inserts >= alarmInserts && m.alarmed(heard)

	if ticks, inserts := now.since(g.census); due || inserts >= min(censusInserts, now.inserts/128) {
		g.takeCensus(m, ticks/float32(g.unheard.Load()+1), mix(now.inserts))
		g.census = now
	}
	if due {
		halvings := min(ticks/(halfLifeTurnovers*ticksPerTurnover), float32(inserts)/halfLifeInserts)
		keep := float32(math.Exp2(-float64(halvings)))
		m.takeRegrets(heard, keep)
		m.update(keep, relative, g.trial.suspectsScan(inserts, g.slots.Load()))
		g.update = now
		g.values.Store(&m.values)
		g.unheard.Store(1<<min(bits.Len64(uint64(pace/sampledInserts)), 20) - 1)
	}
}

// takeCensus adds to the model the ticks that entries and ghosts have spent in
// each class and age. It looks at evenly spaced slots, each of which stands for
// those between. It reads the marks of all shards, without their locks.
func (g *adaptiveGroup) takeCensus(m *model, ticks float32, random uint64) {
	now := g.clock.now()
	stride := int(g.slots.Load()/censusSize + 1)
	i := int(random >> 33 % uint64(stride))
	for _, p := range g.shards {
		marks := *p.marks.Load()
		for ; i < len(marks); i += stride {
			if mark := marks[i].Load(); table.Occupied(mark) {
				m.exposure[record(mark).class()][record(mark).age(now)] += ticks * float32(stride)
			}
		}
		i -= len(marks)
	}
	if t := g.ghosts.Load(); t != nil {
		stride = len(t.buckets)/(censusSize/4) + 1
		for i := int(random >> 33 % uint64(stride)); i < len(t.buckets); i += stride {
			for j := range t.buckets[i] {
				if gh := ghost(t.buckets[i][j].Load()); gh != 0 {
					m.exposure[gh.class()][gh.age(now)] += ticks * float32(stride)
				}
			}
		}
	}
}

// A trial guards the hot set of a new cache. While a cache fills, every key is
// new, hot ones included, so the model would take the first scan for more of the
// same. The trial lasts until reused entries have had to compete for room, which
// gives the model better evidence. After it, its methods write nothing.
type trial struct {
	over      atomic.Bool
	returns   atomic.Uint64 // of evicted keys, since the last update
	evictions atomic.Int64  // of reused entries
}

func (t *trial) restart() {
	t.over.Store(false)
	t.returns.Store(0)
	t.evictions.Store(0)
}

func (t *trial) countReturn() {
	if !t.over.Load() {
		t.returns.Add(1)
	}
}

func (t *trial) countEviction() {
	if !t.over.Load() {
		t.evictions.Add(1)
	}
}

// suspectsScan reports whether the trial is on, and hardly any of the latest
// inserts were of keys that came back.
func (t *trial) suspectsScan(inserts uint64, slots int64) bool {
	if t.evictions.Load() > slots/trialEvictions+8 {
		t.over.Store(true)
	}
	return !t.over.Load() && t.returns.Swap(0) <= inserts/scanReturns+1
}
