package flight

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/flight/negative"
	"github.com/shardlru/shardlru/internal/flight/ticket"
	"github.com/shardlru/shardlru/internal/policy"
)

// A Store is the cache that loads fill. It never calls this package. Only Prepare and
// ReportFailure may run a user's function, and they are called with no lock held.
//
// Times are on the cache's clock.
type Store[K comparable, V any] interface {
	// Begin looks up the key of own. If what it finds will not do for mode, it returns the
	// key's ticket in place of an answer. It issues own if the key has none, or a void one.
	Begin(own *ticket.Ticket[K], mode Mode, now int64) (V, Answer, *ticket.Ticket[K])

	// Prepare works out the weight, cost and durations of a loaded value. loadTime is its
	// share of the loader's time, or 0 unless Config.TimesLoads is set.
	Prepare(key K, value V, loadTime time.Duration) EntryConfig

	// Commit stores a value or an absence, unless it is late, t is void or its tags are
	// outdated. A value that is not stored leaves as rejected. It does not void t, which
	// other loaders may share.
	Commit(t *ticket.Ticket[K], value V, r Result) Receipt

	// Remember remembers a failure, unless t is void or the key has a better answer.
	Remember(t *ticket.Ticket[K], failure negative.Failure, now int64)

	// Postpone keeps a stale entry from asking for a refresh before the given time,
	// unless t is void.
	Postpone(t *ticket.Ticket[K], now, until int64)

	// End takes back a ticket that Begin has issued.
	End(t *ticket.Ticket[K])

	// MarkQueued reports whether the entry of key is due for a refresh. If so, it asks for
	// none until it is written, postponed or unmarked, but Begin still takes it for due.
	MarkQueued(key Key[K], now int64) bool

	// UnmarkQueued lets the entry of key, if it is marked, ask again from the given time on.
	UnmarkQueued(key Key[K], until int64)

	// LastTicket returns the ticket of key, even a void one, or nil.
	LastTicket(key Key[K]) *ticket.Ticket[K]

	// ReportFailure tells the user that a refresh has failed.
	ReportFailure(key K, failure error)
}

// A Mode is what a call wants for its keys.
type Mode uint8

// The modes.
const (
	Get        Mode = iota // the value, from the cache or from any load
	Hold                   // the same, and a hold on it
	Reload                 // the result of a load that this call starts
	Background             // a refresh of an entry that is due for one; it waits for nothing
)

// An Outcome says where an answer came from.
type Outcome uint8

// The outcomes, as the root package describes them.
const (
	Hit Outcome = iota + 1
	Stale
	Loaded
	Joined
	Remembered
)

// An Answer is what a call gets for one key, beside its value.
type Answer struct {
	Release func() // ends the hold, in the mode Hold
	Err     error
	Outcome Outcome
	Found   bool // there is a value, even if its batch failed
	Absent  bool // Err means only that the key does not exist
}

// An EntryConfig is what a cache's configuration says about one value.
type EntryConfig struct {
	Weight            int64
	Cost              policy.Cost
	Tags              *tags.Set
	TTL, RefreshAfter time.Duration   // not negative
	Precision         clock.Precision // of the reading of the clock that they may count from
}

// A Result is what a commit needs to know, beside the loader's value.
type Result struct {
	Config  EntryConfig // from Prepare, unless the key is absent
	Now     int64       // when the loader returned
	Holders int         // how many holds to take on the value, whether it is stored or not
	Absent  bool
	Late    bool // a later load has answered first, or this is a refresh after Close
}

// A Receipt is what is left to do after a Commit.
type Receipt struct {
	Releases []func()               // one for each holder
	Events   interface{ Deliver() } // of the values that left, or nil
}
