package adaptive

import (
	"sync"
	"sync/atomic"
)

// The model estimates, for each class and age, the hazard of reuse: the reuses
// that were seen, over the time that entries and ghosts spent there. The unit of
// time is the width of the age's bin. Entries that are removed and ghosts that are
// forgotten need no special care, as they just stop adding time.
//
// Most classes see too little to go by. So each estimate starts from a broader
// one, which counts as so many observations:
const (
	priorWeight = 1   // a guess, for all entries of an age
	countWeight = 32  // all reused entries of that age, for those with one count
	classWeight = 128 // those with that count, for one class
	gapWeight   = 16  // a guess at how the gap matters
	sizeWeight  = 128 // the unread entries of other sizes, for those of one
)

const (
	// guessedHazard is the guess for ages well above a turnover. It is high, so that a new
	// cache holds on to some entries long enough to find a loop. That search ends at the
	// age of guessedReach ticks: a longer loop has few hits to give, and ghosts tell of it.
	// Reused entries get only a share of the guess, as their gaps tell of any loop.
	guessedHazard, guessedReach, guessedDecline = 0.6, 8 * ticksPerTurnover, 0.5

	// A key's next gap is guessed to be so many times as likely to be its usual one.
	guessedRegularity = 3

	// Every key keeps this hazard whatever the counts say, as traffic changes.
	lastingHazard = 0.003

	// Unread entries come in floods, so their past says less than that of others. Their
	// value is cut to unreadShare if none is ever reused, and is left whole if all are.
	// They keep only scanShare of the rest while a new cache's trial suspects a scan.
	unreadShare, scanShare = 0.25, 0.02

	// Where entries differ in burden, a cut also puts a light or costly newcomer below a heavy
	// or cheap entry. A needless one then loses far more, so it is smaller.
	unevenUnreadShare = 0.5

	// Hits on an entry that was just hit are not seen, so it may be very hot. It counts as so
	// many times one whose hit is due. With no limit, one huge entry would outlast all others.
	justHitFactor = 16

	// If the latest counts are this many standard deviations from what the past
	// foretold, the traffic has changed, and only a share of the past is kept.
	surprise, keptAfterSurprise = 3, 0.1
)

// A model learns what an entry is worth. Only its atomic fields may be
// used without the family's lock.
type model struct {
	values values
	uneven bool // entries may differ in burden

	// These are since the last update.
	reuses   [classes][ages]atomic.Uint32
	exposure [classes][ages]float32 // in ticks

	past [classes][ages]tally
	pace float32 // the inserts in a turnover, at which past has its times

	// A regret is a miss within a turnover of the key's last use, which LRU might have hit.
	regrets      atomic.Uint32 // since the last update
	usualRegrets float32       // for each insert

	// While a cache fills, every key is new, hot ones included, so the counts would take
	// the first scan for more of the same. So unread entries are on trial until reused
	// ones have had to compete for room, which gives better evidence.
	tried   atomic.Bool
	returns atomic.Uint64 // of evicted keys during the trial, since the last update
}

// suspectsScan reports whether the trial is on, and so few of the latest inserts were of keys
// that came back that they may be a scan. Where entries differ in burden the trial is long, as
// few reused ones leave, so hits on unread entries also speak against a scan. Each of those
// that was counted stands for so many. It must come before takeCounts.
func (m *model) suspectsScan(inserts, sampling uint64) bool {
	if m.tried.Load() {
		return false
	}
	returns := m.returns.Swap(0)
	for c := 0; m.uneven && c < sizes; c++ {
		for age := firstAge; age < ages; age++ {
			returns += uint64(m.reuses[c][age].Load()) * sampling
		}
	}
	return returns <= inserts/scanReturns+1
}

// A tally is some reuses, and the time in which they were seen.
type tally struct{ reuses, time float32 }

func (t *tally) add(u tally)          { t.reuses, t.time = t.reuses+u.reuses, t.time+u.time }
func (t tally) times(f float32) tally { return tally{t.reuses * f, t.time * f} }

// hazard returns the estimate that starts from a prior with some weight.
func (t tally) hazard(prior, weight float32) float32 {
	return (t.reuses + prior*weight) / (t.time + weight)
}

// helpedBy returns t and the rest of all, which counts for at most sizeWeight.
func (t tally) helpedBy(all tally) tally {
	rest := tally{all.reuses - t.reuses, all.time - t.time}
	t.add(rest.times(sizeWeight / (sizeWeight + rest.time)))
	return t
}

// surprises reports whether t is both surely and widely off the hazard of past.
func (t tally) surprises(past tally) bool {
	if past.time == 0 {
		return false
	}
	expected := past.reuses / past.time * t.time
	off := t.reuses - expected
	return off*off > surprise*surprise*(t.reuses+expected+1) && max(t.reuses, expected) > 2*min(t.reuses, expected)
}

// values holds the logarithm of the hits that an entry of each age and class can
// be expected to bring in a tick.
type values [ages << classBits]atomic.Int32

const (
	valueBias = 256 * Octave // keeps every worth above 0
	worthStep = Octave / 32  // every worth is a multiple of it
)

// worth returns an entry's value for its weight.
func (v *values) worth(r record, now uint32) int32 {
	return v[uint(r.age(now))<<classBits+uint(r&classMask)].Load() - int32(r&burdenMask)
}

// set leaves the cache line clean if the value has hardly changed.
func (v *values) set(c class, age ageBin, value float32) {
	slot, log := &v[int(age)<<classBits|int(c)], (Log2(value)+valueBias)&^(worthStep-1)
	if slot.Load() != log {
		slot.Store(log)
	}
}

// priorValues returns the values of a model that has seen nothing.
var priorValues = sync.OnceValue(func() *values {
	m := new(model)
	m.update(1, 1, true)
	return &m.values
})

// update works out the values, and then keeps a share of what has been counted.
//
// trust, from 0 to 1, scales the hazards that are only guessed. It is low when new
// entries are much heavier than those in the cache. A guess, divided by a small
// weight, would otherwise outweigh all that is known of the heavy ones.
func (m *model) update(keep, trust float32, scan bool) {
	var shape, guess [ages]float32
	for age := justInserted; age < ages; age++ {
		// Guesses fall off with the time since the last use, as LRU assumes.
		shape[age] = trust * (age.start() + 1) / (age.start() + 1 + ticksPerTurnover)
		if age.start() < guessedReach {
			guess[age] = guessedHazard * shape[age]
		}
	}
	var allUnread [ages]tally
	for c := range sizes {
		for age, past := range &m.past[c] {
			allUnread[age].add(past)
		}
	}
	byCount := m.hazardsByCount(&shape)
	byGap := m.gapFactors(&byCount)
	for c := range classes {
		var hazards [ages]float32
		for age := justInserted; age < ages; age++ {
			past := &m.past[c][age]
			switch {
			case c < sizes:
				hazards[age] = past.helpedBy(allUnread[age]).hazard(guess[age], priorWeight)
			case c < firstReused:
				hazards[age] = past.hazard(guess[age], priorWeight)
			case age < firstAge:
				hazards[age] = past.hazard(byCount[c.count()][age], classWeight)
			default:
				hazards[age] = past.hazard(byCount[c.count()][age]*byGap[gaps+age.gap()-c.gap()], classWeight)
			}
			hazards[age] += lastingHazard * shape[age]
			*past = past.times(keep)
		}
		m.setValues(c, &hazards, m.shareOf(c, &hazards, scan))
	}
}

// setPace restates the past for a new number of inserts in a turnover. When values grow, a
// tick passes in fewer requests. Hazards that stayed as they were would flatter each class
// that has not been seen since, and those are the classes of the heavy newcomers.
func (m *model) setPace(pace float32) {
	if m.pace != 0 && m.pace != pace {
		for c := range m.past {
			for age := range m.past[c] {
				m.past[c][age].time *= m.pace / pace
			}
		}
	}
	m.pace = pace
}

// takeCounts moves the latest counts into the past, and returns the reuses among them.
func (m *model) takeCounts() (reuses uint32) {
	for c := range classes {
		var latest [ages]tally
		for age := justInserted; age < ages; age++ {
			if n := m.reuses[c][age].Load(); n != 0 {
				latest[age].reuses, reuses = float32(m.reuses[c][age].Swap(0)), reuses+n
			}
			latest[age].time = m.exposure[c][age] / age.width()
		}
		m.exposure[c] = [ages]float32{}
		// A census comes at the start of a tick, and so sees nothing that was just
		// inserted. But it sees what is left of them a tick later.
		latest[justInserted].time = latest[firstAge].time + (latest[justInserted].reuses+latest[firstAge].reuses)/2
		for age := justInserted; age < ages; age++ {
			past := &m.past[c][age]
			if age >= firstAge && latest[age].surprises(*past) {
				*past = past.times(keptAfterSurprise)
			}
			past.add(latest[age])
			if past.reuses+past.time < 1e-6 {
				*past = tally{} // before it decays into subnormal numbers, which are slow
			}
		}
	}
	return reuses
}

// hazardsByCount returns the hazards of reused entries, whatever their gap.
func (m *model) hazardsByCount(shape *[ages]float32) (hazards [counts][ages]float32) {
	var all [ages]tally
	var byCount [counts][ages]tally
	for c := firstReused; c < classes; c++ {
		for age, past := range &m.past[c] {
			all[age].add(past)
			byCount[c.count()][age].add(past)
		}
	}
	for age := range all {
		prior := all[age].hazard(guessedHazard*guessedDecline*shape[age], priorWeight)
		for count := range counts {
			hazards[count][age] = byCount[count][age].hazard(prior, countWeight)
		}
	}
	return hazards
}

// gapFactors returns how much more often than its count suggests an entry is
// reused, by the octaves from its usual gap to its age, plus gaps. In a loop
// nearly all reuses come at the usual gap, and in random traffic it hardly matters.
func (m *model) gapFactors(byCount *[counts][ages]float32) (factors [2 * gaps]float32) {
	var seen [2 * gaps]tally // with the reuses that were expected in place of time
	for c := firstReused; c < classes; c++ {
		for age := firstAge; age < ages; age++ {
			past := m.past[c][age]
			seen[gaps+age.gap()-c.gap()].add(tally{past.reuses, past.time * byCount[c.count()][age]})
		}
	}
	for i := range factors {
		factors[i] = seen[i].hazard(1, gapWeight)
	}
	factors[gaps] = seen[gaps].hazard(guessedRegularity, gapWeight)
	return factors
}

// A stay is what to expect of keeping an entry through some ages, or until its
// next use if that comes first.
type stay struct {
	hits  float32 // the chance of that use
	ticks float32
}

// then returns s followed by next.
func (s stay) then(next stay) stay {
	return stay{s.hits + (1-s.hits)*next.hits, s.ticks + (1-s.hits)*next.ticks}
}

func stayIn(age ageBin, hazard float32) stay {
	// This share of the bin passes before the use. It is close to (1-e^-h)/h.
	share := 1 / max(1+hazard/2, hazard+0.5)
	return stay{hazard * share, age.width() * share}
}

// shareOf returns the share of its value that a class keeps.
func (m *model) shareOf(c class, hazards *[ages]float32, scan bool) float32 {
	if !c.unread() {
		return 1
	}
	var turnover stay
	for age := firstAge; age.start() < ticksPerTurnover; age++ {
		turnover = turnover.then(stayIn(age, hazards[age]))
	}
	least := float32(unreadShare)
	if m.uneven {
		least = unevenUnreadShare
	}
	share := least + (1-least)*turnover.hits
	if scan {
		share *= scanShare
	}
	return share
}

// setValues gives each age of a class the hits a tick of its best stay, over all
// ages at which that might end. A stay is worth extending exactly when the best
// stay that follows it is better, so one pass from the oldest age finds them all.
func (m *model) setValues(c class, hazards *[ages]float32, share float32) {
	later := make([]stay, 0, ages) // best stays that follow each other, the nearest last
	for age := ageBin(ages - 1); age >= justInserted; age-- {
		best := stayIn(age, hazards[age])
		for n := len(later) - 1; n >= 0 && later[n].hits*best.ticks >= best.hits*later[n].ticks; n-- {
			best, later = best.then(later[n]), later[:n]
		}
		later = append(later, best)
		value := share * best.hits / best.ticks
		m.values.set(c, age, value)
		if age == firstAge {
			m.values.set(c, justHit, value*justHitFactor)
		}
	}
}
