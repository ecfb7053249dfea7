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
