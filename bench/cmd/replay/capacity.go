package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A capacity is an amount as the user gave it, before it meets a trace.
type capacity struct {
	amount float64
	unit   string // "", "%" or a key of byteUnits
}

var byteUnits = map[string]float64{
	"b":  1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// A leading zero is refused, so that "1,000" does not pass for two capacities.
var capacitySyntax = regexp.MustCompile(`^((?:0|[1-9]\d{0,14})(?:\.\d+)?)(%|[kmgt]i?b|b)?$`)

func parseCapacities(list string) ([]capacity, error) {
	var capacities []capacity
	for word := range strings.FieldsSeq(strings.ReplaceAll(list, ",", " ")) {
		match := capacitySyntax.FindStringSubmatch(strings.ToLower(word))
		if match == nil || match[2] == "" && strings.Contains(word, ".") {
			return nil, fmt.Errorf("%q is not a capacity such as 5000, 64MiB or 10%%", word)
		}
		amount, err := strconv.ParseFloat(match[1], 64)
		if err != nil || amount == 0 {
			return nil, fmt.Errorf("capacity %q is not above zero", word)
		}
		capacities = append(capacities, capacity{amount, match[2]})
	}
	if capacities == nil {
		return nil, errors.New("no capacities")
	}
	return capacities, nil
}

func (c capacity) inBytes() bool { return byteUnits[c.unit] != 0 }

// maxEntries guards against bytes given as entries: some peers allocate their
// whole capacity at once.
const maxEntries = 100_000_000

// resolve returns the capacity in t's own unit.
func (c capacity) resolve(t *trace.Trace) (int64, error) {
	amount := c.amount
	switch {
	case c.unit == "%":
		amount *= float64(t.Footprint()) / 100
	case c.inBytes() && !t.Weighted():
		return 0, errors.New("a capacity in bytes needs a trace with a size column: pick one with -size, or give -capacities in entries")
	case c.inBytes():
		amount *= byteUnits[c.unit]
	}
	if amount/float64(t.Footprint())*float64(t.Objects) > max(maxEntries, float64(t.Objects)) || amount > math.MaxInt64/4 {
		return 0, fmt.Errorf("a capacity of %.0f is far more than the %d that holds everything", amount, t.Footprint())
	}
	return max(int64(amount), 1), nil
}

// defaultCapacities returns the round numbers (1, 2, 5, 10, ...) from 0.5% to
// 50% of what would hold the whole trace.
func defaultCapacities(t *trace.Trace) []int64 {
	var capacities []int64
	footprint := t.Footprint()
	for power := int64(1); power <= footprint && power <= math.MaxInt64/10; power *= 10 {
		for _, c := range []int64{power, 2 * power, 5 * power} {
			if c >= footprint/200 && c <= max(footprint/2, 1) {
				capacities = append(capacities, c)
			}
		}
	}
	return capacities
}

// largerCapacities goes on from defaultCapacities in finer steps, up to the first
// that holds the whole trace.
func largerCapacities(t *trace.Trace) []int64 {
	var capacities []int64
	footprint, last := t.Footprint(), slices.Max(defaultCapacities(t))
	for power := int64(1); last < footprint && power <= math.MaxInt64/100; power *= 10 {
		for _, tenths := range []int64{10, 15, 20, 30, 40, 50, 70} {
			if c := power * tenths / 10; c > last && last < footprint {
				capacities, last = append(capacities, c), c
			}
		}
	}
	return capacities
}

// describeCapacity is formatCapacity for a sentence.
func describeCapacity(t *trace.Trace, amount int64) string {
	switch {
	case t.Weighted():
		return formatCapacity(t, amount)
	case amount == 1:
		return "1 entry"
	}
	return report.Count(amount) + " entries"
}

// formatCapacity shows an amount in t's own unit.
func formatCapacity(t *trace.Trace, amount int64) string {
	if !t.Weighted() {
		return report.Count(amount)
	}
	if amount < 1000 {
		return fmt.Sprintf("%d B", amount)
	}
	scaled, units := float64(amount)/1000, "kMGTPE"
	for ; scaled >= 1000; units = units[1:] {
		scaled /= 1000
	}
	return fmt.Sprintf("%s %cB", report.Number(scaled), units[0])
}
