package redisconn

import (
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
)

func TestANodeIsForgottenOnlyWhileCallsSucceedWithoutIt(t *testing.T) {
	known, opt, now := knownNodes{}, &rueidis.ClientOption{InitAddress: []string{"a"}}, time.Now()
	known.note([]string{"a", "b"}, now, true)
	known.note([]string{"c"}, now.Add(forgetAfter), true)
	known.note(nil, now.Add(2*forgetAfter), false)
	assert.ElementsMatch(t, []string{"", "a", "b", "c"}, known.seeds(opt))
	known.note(nil, now.Add(2*forgetAfter), true)
	assert.Equal(t, []string{"", "c"}, known.seeds(opt))
}

func TestSeedsStartWithTheConfiguredWay(t *testing.T) {
	opt := &rueidis.ClientOption{InitAddress: []string{"a", "b"}}
	seeds := knownNodes{"b": {}, "c": {}}.seeds(opt)
	assert.Empty(t, seeds[0])
	assert.ElementsMatch(t, []string{"a", "b", "c"}, seeds[1:])

	opt.ForceSingleClient = true
	assert.Equal(t, []string{""}, knownNodes{}.seeds(opt), "the second address may be an unrelated server")
}

func cluster(ids ...string) identity { return identity{ids: ids, inCluster: true} }

// newRoster knows a cluster of four nodes, which was configured as "seed".
func newRoster(t *testing.T, now time.Time) (r *roster, reports *[]error) {
	reports = new([]error)
	r = &roster{
		configured: []string{"seed"}, known: knownNodes{}, strangers: map[string]bool{},
		report: func(err error) { *reports = append(*reports, err) },
	}
	for _, addr := range []string{"seed", "learned", "last"} {
		assert.NoError(t, r.admit(addr, cluster("a", "b", "c", "d"), now))
	}
	return r, reports
}

func TestAMemberShowsHalfOfTheKnownIDs(t *testing.T) {
	now := time.Now()
	r, reports := newRoster(t, now)
	for _, stranger := range []identity{cluster(), cluster("x"), cluster("d", "x"), {ids: []string{"a", "b"}, unused: true}} {
		assert.Error(t, r.admit("seed", stranger, now), stranger)
	}
	assert.Len(t, *reports, 1)
	assert.NoError(t, r.admit("new", cluster("c", "d", "e", "f"), now))
	assert.NoError(t, r.admit("newer", cluster("e", "f"), now))
	assert.Error(t, r.admit("learned", cluster("a", "b", "c", "d"), now))
}

func TestAStrangerNeedsAClaimAndADeploymentThatIsGone(t *testing.T) {
	now := time.Now()
	for addr, stranger := range map[string]identity{"seed": cluster("x"), "last": cluster("x"), "other": cluster("a")} {
		r, _ := newRoster(t, now)
		assert.Error(t, r.admit(addr, stranger, now.Add(time.Hour)), "no call has failed")
		r.setFailing(true, now)
		assert.NoError(t, r.admit("last", cluster("a", "b", "c", "d"), now))
		r.setFailing(true, now.Add(time.Second))
		r.setFailing(true, now.Add(2*time.Second))
		assert.Error(t, r.admit(addr, stranger, now.Add(goneAfter)), "a member has answered since")

		gone := now.Add(time.Second + goneAfter)
		assert.Error(t, r.admit("learned", cluster("x"), gone), "it has no claim")
		assert.Error(t, r.admit(addr, identity{ids: stranger.ids, unused: true}, gone))
		assert.NoError(t, r.admit(addr, stranger, gone))
	}
}

func TestADeploymentIsGoneOnceStrangersHaveAllItsAddresses(t *testing.T) {
	now := time.Now()
	r, _ := newRoster(t, now)
	assert.Error(t, r.admit("seed", cluster("x"), now))
	assert.Error(t, r.admit("last", cluster("x"), now))
	assert.Error(t, r.admit("learned", cluster("x"), now))
	assert.NoError(t, r.admit("seed", cluster("x"), now))
	assert.NoError(t, r.admit("learned", cluster("x"), now))
}
