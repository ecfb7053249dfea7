package shardlru

import (
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

func TestJSONUsesMarshalersWithPointerReceivers(t *testing.T) {
	type account struct{ Balance big.Int }
	var codec shardlru.JSON[account]
	data, err := codec.Encode(account{*big.NewInt(42)})
	require.NoError(t, err)
	back, err := codec.Decode(data)
	require.NoError(t, err)
	require.EqualValues(t, 42, back.Balance.Int64())
}

func TestJSONReportsWhatItCannotCarry(t *testing.T) {
	_, err := shardlru.JSON[float64]{}.Encode(math.NaN())
	require.ErrorContains(t, err, "NaN")
	_, err = shardlru.JSON[int]{}.Decode([]byte(`"one"`))
	require.ErrorContains(t, err, "cannot unmarshal string")
}
