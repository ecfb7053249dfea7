package trace

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// maxCost leaves room to add up any number of costs.
const maxCost = 1e200

// A costReader gathers the cost of each request. A cost is a number in any unit, or a
// duration such as 12ms, and may follow a name, as in rt=0.012.
type costReader struct {
	costs             []float64 // NaN where a line has none
	number, durations bool      // whether it has met a cost above 0 without a unit, and with one
}

func (r *costReader) add(text string) error {
	value := strings.TrimSpace(text[strings.IndexByte(text, '=')+1:])
	if isAbsent(value) || value == "-1" { // which is how proxies log a request that had no answer
		r.costs = append(r.costs, math.NaN())
		return nil
	}
	cost, err := strconv.ParseFloat(value, 64)
	if err == nil {
		r.number = r.number || cost > 0
	} else if d, notDuration := time.ParseDuration(strings.ReplaceAll(value, " ", "")); notDuration == nil {
		cost, err, r.durations = d.Seconds(), nil, r.durations || d > 0
	}
	switch {
	case err != nil || !(cost >= 0 && cost <= maxCost):
		return fmt.Errorf("cost %q is neither a number from 0 up, such as 1234.5, nor a duration such as 12ms", shorten(text))
	case r.number && r.durations:
		return fmt.Errorf("cost %q cannot be compared with the earlier ones, as only some have a unit", shorten(text))
	}
	r.costs = append(r.costs, cost)
	return nil
}

// finishCosts gives a request without a cost the latest of its object, if there is one.
func (r *rowReader) finishCosts() error {
	costs, latest, missing := r.costs.costs, make([]float64, r.b.Objects), 0
	var total, highest float64
	for i, object := range r.b.Requests {
		if math.IsNaN(costs[i]) {
			costs[i] = latest[object]
			missing++
		}
		latest[object], total, highest = costs[i], total+costs[i], max(highest, costs[i])
	}
	if len(costs) > 0 && total == 0 {
		return fmt.Errorf("no request has a cost above 0 in %s: pick another with -cost, out of %s", r.cost.label, r.list())
	}
	if len(costs) >= 20 && highest > total/3 {
		r.notef("one request, at %g, has %.0f%% of all the cost; remove it if it is a row of totals", highest, 100*highest/total)
	}
	if missing > 0 {
		r.notef("%s without a cost took the object's latest, or else 0", plural(missing, "request"))
	}
	r.b.Costs = costs
	return nil
}
