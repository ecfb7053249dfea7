package engine

import (
	"sync/atomic"
)

const (
	countMask = 3
	timeOne   = 4
)

type tuner struct {
	clock  uint32
	window float64
	ghosts ghosts
}

func hit(m *mark, old uint64, now uint32) {
	if uint32(old) != now|countMask {
		m.CompareAndSwap(old, old&^(versionOne-1)|uint64(now|min(uint32(old)&countMask+1, countMask)))
	}
}

func age(now, use uint32) uint32 { return (now - use&^countMask) / timeOne }

func (o *order) target() int64 {
	return max(1, int64(o.tuner.window*float64(o.weight)))
}

func (o *order) arrive(i uint32, marks []mark, shown *atomic.Uint32) uint32 {
	if o.tuner == nil {
		o.tuner = &tuner{window: 0.05}
	}
	t := o.tuner
	t.clock += timeOne
	now := shown.Load()
	if age(t.clock, now) > o.count/64 {
		now = t.clock
		shown.Store(now)
	}
	if g, ok := t.ghosts.take(o.links[i].hash); ok {
		o.states[i] = 2 + age(now, g.use)
		if g.since < o.count/10+1 {
			step := 1 / float64(o.count)
			if g.queue == mainQueue {
				step = -step
			}
			t.window = min(max(t.window+step, 0.01), 0.9)
		}
	}
	for target := o.target(); ; {
		c := o.links[entrance].prev
		if o.entered-o.weightOf(c) < target {
			return now
		}
		o.promote(c)
	}
}

func (o *order) hand(skip uint32, marks []mark) uint32 {
	for range o.count * countMask {
		i := o.oldest(mainQueue, skip)
		if i == 0 {
			break
		}
		m := marks[i].Load()
		if m&countMask == 0 {
			return i
		}
		marks[i].Store(m - 1)
		o.moveToFront(mainQueue, i)
	}
	return o.oldest(mainQueue, skip)
}

func (o *order) victimAdaptive(skip uint32, marks []mark) uint32 {
	t := o.tuner
	c := o.oldest(entrance, skip)
	v := c
	if c == 0 || o.entered < o.target() {
		if v = o.hand(skip, marks); v == 0 {
			v = c
		}
	} else {
		m := marks[c].Load()
		dist, known := o.states[c]-2, o.states[c] >= 2
		length := uint32(float64(o.count) * t.window)
		if idle := age(t.clock, uint32(m)); m&countMask != 0 && idle < length/2 {
			dist, known = length-idle, true
		} else if known && m&countMask == 0 {
			t.window = max(t.window-0.01/float64(o.count), 0.01)
		}
		if known {
			if r := o.hand(skip, marks); r != 0 && dist < age(t.clock, uint32(marks[r].Load())) {
				marks[c].Store(m &^ countMask)
				o.promote(c)
				v = r
			}
		}
	}
	if v != 0 {
		t.ghosts.put(o.links[v].hash, uint32(marks[v].Load()), min(o.states[v], 1), o.count)
	}
	return v
}

func (o *order) coldestFirst(marks []mark, yield func(uint32) bool) {
	for count := range uint64(countMask + 1) {
		_ = count
	}
	for i := o.first(); i != 0 && yield(i); {
		i = o.following(i)
	}
}
