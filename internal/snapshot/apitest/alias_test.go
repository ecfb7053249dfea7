package shardlru

import (
	"encoding/gob"
	"encoding/json"
	"maps"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// rawValue is spelled out in two files in the root's testdata, so it must not change.
type rawValue struct {
	Body  json.RawMessage
	Parts map[string]json.RawMessage
	Extra []any
}

// Go 1.27 made json.RawMessage an alias of jsontext.Value. One of these files was saved
// by Go 1.26 and the other by Go 1.27, so every toolchain reads the other's name.
func TestSnapshotsOfRawMessagesOpenWithAnyGo(t *testing.T) {
	gob.Register(json.RawMessage{})
	gob.Register([]json.RawMessage{})
	raw := json.RawMessage(`{"a":1}`)
	want := map[string]rawValue{
		"full":  {Body: raw, Parts: map[string]json.RawMessage{"p": raw}, Extra: []any{raw, 7, []json.RawMessage{raw}}},
		"empty": {},
	}
	for _, name := range []string{"v1-go1.26.snapshot", "v1-go1.27.snapshot"} {
		c := cachetest.Build(t, shardlru.Config[string, rawValue]{Capacity: 10})
		require.NoError(t, c.RestoreFile("../../../testdata/"+name))
		require.Equal(t, want, maps.Collect(c.All()), name)
	}
}
