package redistier

import (
	"encoding/json"
	"math/big"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each sample is sent through JSON, so the test knows what is really lost.
func TestCheckJSONNamesWhatJSONLoses(t *testing.T) {
	type tree struct{ Children []*tree }
	type base struct{ ID int }
	type other struct{ ID int }
	lossy := user{secret: "lost"}
	for _, tc := range []struct {
		sample any
		want   string // empty if nothing is lost
	}{
		{"text", ""},
		{base{7}, ""},
		{tree{[]*tree{{}}}, ""},
		{struct{ base }{base{1}}, ""},
		{map[string]any{"a": 1.5}, ""},
		{&struct{ N big.Int }{*big.NewInt(5)}, ""},
		{struct {
			At   time.Time
			Addr netip.Addr
			Raw  json.RawMessage
			Memo user `json:"-"`
			_    int
		}{At: time.Unix(1, 0).UTC(), Addr: netip.IPv6Loopback(), Raw: []byte("1")}, ""},

		{lossy, "user.secret is unexported"},
		{&lossy, "user.secret"},
		{[]user{lossy}, "user.secret"},
		{[1]user{lossy}, "user.secret"},
		{map[string][]*user{"a": {&lossy}}, "user.secret"},
		{struct{ Owner user }{lossy}, "user.secret"},
		{struct{ user }{lossy}, "user.secret"},
		{struct{ N big.Int }{*big.NewInt(5)}, "Int.abs is unexported"},
		{struct {
			base
			other
		}{base{1}, other{2}}, "base.ID and other.ID have the same name"},
	} {
		typ := reflect.TypeOf(tc.sample)
		data, err := json.Marshal(tc.sample)
		require.NoError(t, err)
		back := reflect.New(typ)
		whole := json.Unmarshal(data, back.Interface()) == nil && reflect.DeepEqual(tc.sample, back.Elem().Interface())
		require.Equal(t, tc.want == "", whole, "%v", typ)
		if whole {
			assert.NoError(t, checkJSON(typ))
		} else {
			assert.ErrorContains(t, checkJSON(typ), tc.want, "%v", typ)
		}
	}
}

func TestNewWarnsOfATypeThatTheDefaultCodecLoses(t *testing.T) {
	var warnings []error
	cfg := config[user](start(t).Addr)
	cfg.OnError = func(err error) { warnings = append(warnings, err) }
	open(t, cfg)
	require.Len(t, warnings, 1)
	assert.ErrorContains(t, warnings[0], "user.secret")

	cfg.Codec = jsonCodec[user]{}
	open(t, cfg)
	assert.Len(t, warnings, 1, "a codec that was chosen is trusted")
}
