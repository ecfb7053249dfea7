package flight

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

// A Store is the cache that loads fill. It never calls this package. Only Prepare may
// run a user's function, and it alone is called with no lock held.
//
// Times are on the cache's clock.
type Store[K comparable, V any] interface {
	// Begin looks up the key of t. If what it finds will not do for mode, it issues t
	// and returns the zero Answer.
	Begin(t *ticket.Ticket[K], mode Mode, now int64) Answer[V]

	// Prepare works out the terms on which a loaded value would be stored.
	Prepare(key K, value V) Terms

	// Commit stores a value or an absence, unless it is late or t is void. A value that
	// is not stored leaves as rejected.
	Commit(t *ticket.Ticket[K], r Result[V]) Receipt

	// Remember remembers a failure, unless t is void or the key has a better answer.
	Remember(t *ticket.Ticket[K], failure error, now int64)

	// Postpone keeps a stale entry from asking for a refresh before the given time,
	// unless t is void.
	Postpone(t *ticket.Ticket[K], now, until int64)

	// End takes back a ticket that Begin has issued.
	End(t *ticket.Ticket[K])
}

// A Key is a key with its hash. Hashing may run a user's function, so it is done
// before a call begins.
type Key[K comparable] struct {
	Key  K
	Hash uint64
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

// An Answer is what a call gets for one key.
type Answer[V any] struct {
	Value   V
	Release func() // ends the hold, in the mode Hold
	Err     error
	Outcome Outcome
	Found   bool // there is a Value, even if its batch failed
	Absent  bool // Err means only that the key does not exist
}

// Terms are what a cache's configuration says about one value.
type Terms struct {
	Weight            int64
	TTL, RefreshAfter time.Duration   // not negative
	Precision         clock.Precision // of the reading of the clock that they may count from
}

// A Result is a loader's value for one key, or the key's absence.
type Result[V any] struct {
	Value V
	Terms
	Now     int64 // when the loader returned
	Holders int   // how many holds to take on the value, whether it is stored or not
	Absent  bool
	Last    bool // no other loader is running for the ticket, so the store may void it
	Late    bool // a later load has answered first, or this is a refresh after Close
}

// A Receipt is what is left to do after a Commit.
type Receipt struct {
	Releases []func()               // one for each holder
	Events   interface{ Deliver() } // of the values that left, or nil
}
