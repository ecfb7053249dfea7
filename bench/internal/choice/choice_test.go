package choice

import (
	"flag"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestVarPicksFromItsList(t *testing.T) {
	var chosen []string
	flags := flag.NewFlagSet("test", flag.ContinueOnError)
	Var(flags, &chosen, "letters", []string{"a", "b", "c"}, "")
	assert.Equal(t, []string{"a", "b", "c"}, chosen)

	require.NoError(t, flags.Set("letters", "C, a,c"))
	assert.Equal(t, []string{"a", "c"}, chosen)
	assert.EqualError(t, flags.Set("letters", "a,d"), `"d" is not one of a,b,c`)
}
