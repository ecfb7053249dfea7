package memory

const (
	// The scale stays put while the live heap is from settled to 1 times the share.
	// Otherwise it moves so as to bring the heap to aim times the share.
	settled = 0.95
	aim     = 0.975

	maxGrowth = 4 // of the scale, at one collection

	// Caches whose weight has not grown for so many readings have all the room they want.
	idleReadings = 3
)

// A reading is what a Budget knows after a collection.
type reading struct {
	live, share, limit float64 // in bytes

	fill   float64 // the largest weight of a cache, over its ceiling
	growth float64 // the largest factor by which a cache's weight has grown since the last reading
}

// A scaler chooses the caches' scale from one reading to the next.
//
// To move the heap by some bytes, it must know how many the caches hold, and nobody
// tells it. To assume the whole heap is safe but slow, and fails when large values
// replace small ones: a cut then evicts the small ones, and the heap goes on growing.
// So the scaler judges by what its last step did. If that did little, the next is larger.
type scaler struct {
	scale float64 // from 0 to 1

	live float64 // at the last reading; 0: there was none
	step float64 // the factor by which it then changed the scale; 1 or 0: it did not
	held float64 // the bytes that it expected the caches to hold after that step
	idle int     // for how many readings the caches have not grown
}

// update takes a reading. least is the scale at which no cache can shrink further.
func (s *scaler) update(r reading, least float64) {
	held, target := s.estimate(r), aim*r.share
	step := 1 + (target-r.live)/held
	scale, idle := s.scale, s.idle+1
	// Slow growth counts only near the share, where more room could soon be too much.
	if r.growth > 1.01 || r.growth > 1 && r.live > 0.75*r.share {
		idle = 0
	}
	switch {
	case r.live > r.share:
		// The estimate is rough, so a cut may be deep only if the limit is near. And
		// it starts from what the caches hold, as unused capacity frees nothing.
		headroom := max(r.limit-r.live, 0) / (r.limit - target + 1)
		step = max(step, min(headroom*headroom*headroom, target/r.live))
		scale = min(scale, r.fill) * step
	case r.live >= settled*r.share:
	case idle < idleReadings:
		// Room that they have yet to fill does not show in the heap, so it is part of the step.
		step = min(step, maxGrowth)
		scale = max(scale, min(scale, r.fill)*step)
	default:
		step = min(step, maxGrowth)
		scale *= step
	}
	scale = min(max(scale, least), 1)
	if scale == s.scale {
		step = 1
	}
	*s = scaler{scale: scale, live: r.live, step: step, held: held * step, idle: idle}
}

// estimate returns the bytes that the caches hold.
func (s *scaler) estimate(r reading) float64 {
	held := r.live
	switch {
	case s.step > 1 && r.live < r.share && r.growth > 1.01:
		held = s.after(r.growth, r.live) // they may have filled only a part of the step
	case s.step > 1 && r.live < r.share, 0 < s.step && s.step < 1 && r.live > r.share:
		held = s.after(s.step, r.live)
	case s.live > 0 && r.live > r.share:
		// A rise that the caches' weights do not explain is not theirs to give back,
		// or lies in their newest entries, which leave last.
		held = s.live * max(r.growth, 1)
	}
	return max(min(held, r.live), 1)
}

// after returns the bytes that the caches hold, if to change them by a factor has
// brought the heap to live. Other things move the heap too, so the estimate falls by
// at most half at a time.
func (s *scaler) after(factor, live float64) float64 {
	return max((live-s.live)*factor/(factor-1), s.held/2)
}
