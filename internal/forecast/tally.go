package forecast

// A Tally is the forecast as running totals, so that the difference of two gives it for the
// lookups between them. Estimates cannot serve for that, as each Resize rewrites its past.
type Tally struct {
	Lookups uint64

	// Hits are how many of those would have hit at each multiple of the capacity that the cache
	// had at the time. They are estimates, and may fall a little between two tallies.
	Hits [sizes]float64

	// Rate is the share of the keys that is sampled now.
	Rate float64
}

// Tally returns the totals so far.
func (f *Forecaster) Tally(sofar Totals) Tally {
	f.mu.Lock()
	defer f.mu.Unlock()
	tally := Tally{Lookups: sofar.Lookups, Rate: float64(f.limit.Load()) / allKeys}
	for i, extra := range f.allExtra {
		tally.Hits[i] = float64(sofar.Lookups-sofar.Misses) - extra
	}
	return tally
}

// A Tap lets the packages that export a cache's figures read its Tally, which is not part of
// its API. A cache embeds one. The zero Tap is that of a cache without a forecast.
type Tap struct{ read func() Tally }

// NewTap returns a Tap that calls read.
func NewTap(read func() Tally) Tap { return Tap{read} }

func (t Tap) forecastTap() Tap { return t }

// TapOf returns the Tap that cache embeds, or else the zero Tap.
func TapOf(cache any) Tap {
	if tapped, ok := cache.(interface{ forecastTap() Tap }); ok {
		return tapped.forecastTap()
	}
	return Tap{}
}

// TallyOf returns the Tally of cache, or false if it has no forecast or embeds no Tap.
func TallyOf(cache any) (Tally, bool) {
	if read := TapOf(cache).read; read != nil {
		return read(), true
	}
	return Tally{}, false
}
