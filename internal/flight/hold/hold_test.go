package hold

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type part struct {
	Keeper[string, int, string]
	mu               sync.Mutex
	set              Set[string, int, string]
	events, released []string
}

func newPart() *part {
	p := new(part)
	p.set.Init(&p.mu, &p.Keeper, func(key string, _ uint32) { p.released = append(p.released, key) })
	p.Deliver = func(key string, value int, reason string) {
		p.mu.Lock() // it must be free
		defer p.mu.Unlock()
		p.events = append(p.events, fmt.Sprint(key, value, reason))
	}
	return p
}

func (p *part) hold(key string) func() { return p.set.Hold(key, 0) }

func TestLastReleaseDeliversTheEventOfItsOwnValue(t *testing.T) {
	p := newPart()
	first, second := p.hold("a"), p.hold("a")
	require.False(t, p.set.Leave("b", 0, "removed"))
	require.True(t, p.set.Leave("a", 1, "replaced"))
	require.True(t, p.set.Empty())
	newer, refused := p.hold("a"), p.set.Refused("a", 3, "rejected").Hold()

	first()
	refused()
	second()
	require.True(t, p.set.Has("a"))
	newer()
	require.Equal(t, []string{"a3rejected", "a1replaced"}, p.events)
	require.Equal(t, []string{"a", "a"}, p.released)
	require.True(t, p.set.Empty())
}

func TestSecondReleaseLeavesLaterHoldsAlone(t *testing.T) {
	p := newPart()
	for range 20 { // a pool may drop what it is given
		old := p.hold("a")
		old()
		current := p.hold("a")
		old()
		require.Equal(t, 1, p.set.Len())
		current()
		require.Zero(t, p.set.Len())
	}
}
