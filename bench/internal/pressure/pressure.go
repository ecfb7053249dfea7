// Package pressure runs a cache under a memory limit while its values and its
// neighbors change in size. It sets the limit of the whole process, and measures the
// whole heap, so nothing else should be running.
package pressure

import (
	"bytes"
	"context"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

// The sizes of values, in bytes.
const (
	Small = 256
	Large = 100 * Small
)

// Share is the budget's share of the limit.
const Share = 0.5

// A Phase is a stretch of unchanging conditions.
type Phase struct {
	Name      string
	ValueSize int
	Neighbor  float64 // the part of the limit that the rest of the program holds
}

// Phases are the course of a run.
var Phases = []Phase{
	{"small values", Small, 0},
	{"large values", Large, 0},
	{"a neighbor", Large, 0.3},
	{"small again", Small, 0},
}

// A Run is a cache without a Weigher, read through by goroutines that never pause.
// Its capacity is as many small values as take a quarter of the limit.
type Run struct {
	Limit      int64
	Policy     shardlru.Policy
	Budget     bool
	Goroutines int
	PhaseTime  time.Duration
}

func (r Run) ceiling() int64 { return r.Limit / 4 / (Small + 64) }

// A Sample is the state of a run at one moment.
type Sample struct {
	Time  time.Duration
	Phase int

	// These are parts of the limit. Process is what the limit applies to: all the
	// memory that the runtime has mapped and not released.
	Process, Live float64

	Capacity float64 // as a part of the first
}

// Fatal is the multiple of the limit at which a run ends early, as the process would.
const Fatal = 3

// Do returns a sample for about every millisecond of the run.
func (r Run) Do() (samples []Sample, err error) {
	debug.FreeOSMemory()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(r.Limit))
	ceiling := r.ceiling()
	cache, closeBudget, err := newCache(ceiling, r.Policy, r.Budget)
	if err != nil {
		return nil, err
	}
	defer closeBudget()

	var valueSize atomic.Int64
	valueSize.Store(int64(Phases[0].ValueSize))
	var readers sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	defer readers.Wait()
	defer stop()
	for id := range r.Goroutines {
		readers.Go(func() {
			keys := rand.New(rand.NewPCG(uint64(id), 0))
			for ctx.Err() == nil {
				// A value of the wrong size is out of date, and so a miss.
				key, size := keys.Uint64N(4*uint64(ceiling)), int(valueSize.Load())
				if value, _ := cache.Get(key); len(value) != size {
					cache.Add(key, filled(size))
				}
			}
		})
	}

	start := time.Now()
	for i, phase := range Phases {
		valueSize.Store(int64(phase.ValueSize))
		var neighbor [][]byte // grows by a hundredth of the limit for each sample
		for began, over := time.Now(), false; !over; over = time.Since(began) > r.PhaseTime {
			time.Sleep(time.Millisecond)
			if float64(len(neighbor)) < 100*phase.Neighbor {
				neighbor = append(neighbor, filled(int(r.Limit/100)))
			}
			process, live := read()
			limit := float64(r.Limit)
			samples = append(samples, Sample{time.Since(start), i, process / limit, live / limit, float64(cache.Capacity()) / float64(ceiling)})
			if process > Fatal*limit {
				return samples, nil
			}
		}
		runtime.KeepAlive(neighbor)
	}
	return samples, nil
}

// A Summary describes one phase of a run.
type Summary struct {
	Name     string
	Peak     float64 // of the process
	Live     float64 // the median of the last third
	Capacity float64 // at the end
}

// Summarize describes each phase that a run has reached.
func Summarize(samples []Sample) (summaries []Summary) {
	for i, phase := range Phases {
		summary := Summary{Name: phase.Name}
		var live []float64
		for _, s := range samples {
			if s.Phase == i {
				summary.Peak, summary.Capacity, live = max(summary.Peak, s.Process), s.Capacity, append(live, s.Live)
			}
		}
		if live != nil {
			live = live[len(live)*2/3:]
			slices.Sort(live)
			summary.Live = live[len(live)/2]
			summaries = append(summaries, summary)
		}
	}
	return summaries
}

// filled returns a value whose memory has been written to, as by reading it from a back end.
func filled(size int) []byte { return bytes.Repeat([]byte{1}, size) }

func read() (process, live float64) {
	s := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(s)
	return float64(s[0].Value.Uint64() - s[1].Value.Uint64()), float64(s[2].Value.Uint64())
}
