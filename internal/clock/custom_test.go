package clock

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTimeKeepsItsOrderAndPaceAcrossJumps(t *testing.T) {
	dates := []time.Time{{}, time.Unix(0, 0), time.Unix(1.8e9, 0), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	for _, start := range dates {
		for _, next := range dates {
			c := new(custom)
			first, second := c.at(start), c.at(next)
			require.Equal(t, start.Before(next), first < second)
			require.Equal(t, second+1, c.at(next.Add(1)))
			require.Equal(t, second-int64(time.Hour), c.at(next.Add(-time.Hour)))
			require.Equal(t, first, c.at(start))
			for _, date := range dates {
				require.Positive(t, c.at(date))
				require.Less(t, c.at(date), math.MaxInt64-year)
			}
		}
	}
}
