package lru

import "strconv"

// A Reason says why a value left a cache.
type Reason uint8

// The reasons.
const (
	Evicted  Reason = iota // the policy gave its room to another entry, or to Resize
	Expired                // its deadline passed; only the sharded cache has deadlines
	Removed                // a call removed it
	Replaced               // a write to its key took its place
	Rejected               // it was never stored: too heavy, a NaN key, or a load that came late
)

// String returns the name of the constant.
func (r Reason) String() string {
	names := [...]string{"Evicted", "Expired", "Removed", "Replaced", "Rejected"}
	if int(r) < len(names) {
		return names[r]
	}
	return "Reason(" + strconv.Itoa(int(r)) + ")"
}
