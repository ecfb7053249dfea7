package main

import (
	"cmp"
	"fmt"
	"log"
	"math"
	"slices"
	"strings"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/memory"
)

// constructors spells each policy as a Config does.
var constructors = map[contender.Name]string{
	contender.LRU:      "LRU()",
	contender.LRUK:     "LRUK(3)",
	contender.TwoQueue: "TwoQueue()",
	contender.Adaptive: "Adaptive()",
	exactLRU:           "LRU()",
}

const (
	// A size is enough if no size could add more than littlePoints to its hit ratio,
	// nor more than littleShare of the highest hit ratio.
	littlePoints = 2
	littleShare  = 0.05

	// Hit ratios that differ by less than tiePoints are level.
	tiePoints = 0.1
)

// An answer is the policy and the size to use for a trace.
type answer struct {
	cell
	policy  contender.Name
	ceiling float64 // the hit ratio of a cache that never evicts
}

// isEnough reports whether a larger cache would gain little.
func (a answer) isEnough() bool {
	return a.ceiling-a.hits[a.policy] <= min(littlePoints, littleShare*a.ceiling)+1e-9
}

// choose returns the smallest cell that is enough, or else the largest, with its best
// policy. Of policies that are level there, it takes the best over all the cells.
func choose(cells []cell, policies []contender.Name, ceiling float64) (a answer) {
	ranked := slices.Clone(policies)
	slices.SortStableFunc(ranked, func(a, b contender.Name) int {
		return cmp.Compare(math.Round(meanHits(cells, objectHits, b)/tiePoints), math.Round(meanHits(cells, objectHits, a)/tiePoints))
	})
	for _, c := range cells {
		best := c.hits[bestOf(c, policies)]
		a = answer{c, ranked[slices.IndexFunc(ranked, func(n contender.Name) bool { return best-c.hits[n] < tiePoints })], ceiling}
		if a.isEnough() {
			break
		}
	}
	return a
}

func bestOf(c cell, names []contender.Name) contender.Name {
	return slices.MaxFunc(names, func(a, b contender.Name) int { return cmp.Compare(c.hits[a], c.hits[b]) })
}

// findAnswer chooses among the capacities that the user gave. If those were the
// default ones and none is enough, it replays larger ones.
func findAnswer(s sweep, names []contender.Name, cells []cell, o options, progress *log.Logger) (answer, error) {
	policies := slices.DeleteFunc(slices.Clone(names), func(n contender.Name) bool { return !n.Ours() })
	if len(policies) == 0 {
		policies = []contender.Name{exactLRU}
	}
	replayed := policies
	if s.Costs != nil {
		replayed = append(slices.Clone(policies), replay.WithCost)
	}
	a := choose(cells, policies, 100*replay.Ceiling(s.Trace).Objects)
	for _, capacity := range s.larger {
		if a.isEnough() {
			break
		}
		s.capacities = []int64{capacity}
		more, err := replayCells(s, replayed, o, progress)
		if err != nil {
			return a, err
		}
		cells = slices.Concat(cells, more)
		a = choose(cells, policies, a.ceiling)
	}
	return a, nil
}

func writeAnswer(doc *report.Document, s sweep, a answer, names []contender.Name, o options) {
	size, everything := describeCapacity(s.Trace, a.capacity), describeCapacity(s.Trace, s.Footprint())
	switch {
	case a.ceiling == 0:
		doc.Printf("No cache helps: every request is the first for its object, so the best hit ratio possible is 0%%.")
		return
	case a.hits[a.policy] == 0:
		cause := "No policy of shardlru gets a hit with"
		if s.Weighted() && slices.Min(s.Sizes) > a.capacity {
			cause = "Nothing fits in"
		}
		doc.Printf("%s %s, so give larger `-capacities`.\n"+
			"The best hit ratio possible is %.1f%%, which a cache of %s reaches.", cause, size, a.ceiling, everything)
		return
	}
	policy := fmt.Sprintf("- Policy: %s, which hits %.1f%% of requests with %s", policyName(a.policy), a.hits[a.policy], size)
	if lru, ok := a.hits[contender.LRU]; ok && a.hits[a.policy]-lru >= tiePoints {
		policy += fmt.Sprintf(" (LRU: %.1f%%)", lru)
	}
	rivals := slices.DeleteFunc(slices.Clone(names), func(n contender.Name) bool {
		return isReference(n) || n == replay.WithCost || n == exactLRU && a.policy != n
	})
	if rival := bestOf(a.cell, rivals); a.hits[rival]-a.hits[a.policy] >= tiePoints {
		policy += fmt.Sprintf(". %s does better, with %.1f%%", label(rival), a.hits[rival])
	}
	gain := fmt.Sprintf("More gains little: at most %.1f points", a.ceiling-a.hits[a.policy])
	if !a.isEnough() {
		gain = fmt.Sprintf("That is the largest replayed, and more would gain up to %.1f points", a.ceiling-a.hits[a.policy])
	}
	possible := fmt.Sprintf("%.1f%% at any size, as the first request for each object misses", a.ceiling)
	if slices.Contains(names, replay.Optimum) {
		optimum := 100 * float64(replay.Belady(s.Trace, a.capacity)) / float64(len(s.Requests))
		possible = fmt.Sprintf("%.1f%% at this size, and %.1f%% at any size", optimum, a.ceiling)
	}
	if !slices.Contains(s.capacities, a.capacity) {
		size += ", which is beyond the table"
	}
	text := fmt.Sprintf("%s.\n- Size: %s. %s.\n- Best hit ratio possible: %s.", policy, size, gain, possible)
	if s.Costs != nil {
		text += fmt.Sprintf("\n- Cost: that policy saves %.1f%% of the cost. Adaptive with `Cost` saves %.1f%%, and hits %.1f%% of requests.",
			a.saved[a.policy], a.saved[replay.WithCost], a.hits[replay.WithCost])
	}
	doc.Printf("%s", text)
	if s.Weighted() {
		a.capacity = heapCapacity(s.Sizes, a.capacity)
		doc.Printf("The log's sizes leave out keys and the cost of storing an entry, which `memory.Weigh` counts.\n"+
			"So to hold as much, this cache may take %s of heap.", formatCapacity(s.Trace, a.capacity))
	}
	doc.Printf("```go\n%s\n```", configOf(a, s.Weighted(), o.shards))
}

func policyName(name contender.Name) string { return strings.TrimPrefix(label(name), "shardlru ") }

// keyBytes is the length that heapCapacity allows for a key.
const keyBytes = 64

// heapCapacity converts a capacity in a log's sizes to the heap bytes that
// [memory.Weigh] counts for the same objects, rounded up to two digits.
func heapCapacity(sizes []int64, capacity int64) int64 {
	// Small objects cost the most for their size, so allow for as many as can fit.
	var held, entries int64
	for _, size := range slices.Sorted(slices.Values(sizes)) {
		if held += size; held <= capacity {
			entries++
		}
	}
	heap := min(capacity, held)
	heap += heap / 8 // the allocator rounds a size up, mostly by less than this
	heap += entries * memory.Weigh(strings.Repeat("k", keyBytes), []byte(nil))
	unit := int64(1)
	for heap/unit >= 100 {
		unit *= 10
	}
	return (heap + unit - 1) / unit * unit
}

// configOf returns Go source that builds the cache which was replayed, with Cost if that saves more.
func configOf(a answer, weighted bool, shards int) string {
	withCost := a.saved[replay.WithCost]-a.saved[a.policy] >= tiePoints
	if withCost {
		a.policy = contender.Adaptive
	}
	fields := []string{
		"Capacity: " + strings.ReplaceAll(report.Count(a.capacity), ",", "_"),
		"Policy:   shardlru." + constructors[a.policy],
	}
	if a.policy == exactLRU {
		shards = 1
	}
	if shards != 0 {
		fields = append(fields, fmt.Sprintf("Shards:   %d", shards))
	}
	if weighted {
		fields = append(fields, "Weigher:  memory.Weigh[string, []byte]")
	}
	if withCost {
		fields = append(fields, "Cost:     func(_ string, _ []byte, loadTime time.Duration) float64 { return loadTime.Seconds() }")
	}
	return "shardlru.Config[string, []byte]{\n\t" + strings.Join(fields, ",\n\t") + ",\n}"
}
