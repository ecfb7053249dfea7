package bench

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func BenchmarkCaches(b *testing.B) {
	var specs []contender.Spec
	for _, name := range contender.Timed {
		specs = append(specs, contender.Spec{Name: name})
	}
	b.Run("key=uint64", func(b *testing.B) { runWorkloads(b, workload.Uint64Keys, specs) })
	b.Run("key=string", func(b *testing.B) { runWorkloads(b, workload.StringKeys, specs) })
}

func BenchmarkShards(b *testing.B) {
	var specs []contender.Spec
	for _, name := range []contender.Name{contender.LRU, contender.Adaptive} {
		for _, shards := range []int{1, 2, 4, 8, 16, 32, 64, 128, 256} {
			specs = append(specs, contender.Spec{Name: name, Shards: shards})
		}
	}
	b.Run("key=uint64", func(b *testing.B) { runWorkloads(b, workload.Uint64Keys, specs) })
}

func runWorkloads[K contender.Key](b *testing.B, keyType workload.KeyType[K], specs []contender.Spec) {
	for _, w := range workload.All {
		b.Run("workload="+string(w), func(b *testing.B) {
			traffics := map[int]*workload.Traffic[K]{} // by GOMAXPROCS, which -cpu varies
			for _, spec := range specs {
				name := "cache=" + string(spec.Name)
				if spec.Shards != 0 {
					name += fmt.Sprintf("/shards=%d", spec.Shards)
				}
				b.Run(name, func(b *testing.B) {
					procs := runtime.GOMAXPROCS(0)
					if traffics[procs] == nil {
						traffics[procs] = workload.NewTraffic(w, workload.Capacity, procs, keyType)
					}
					runTraffic(b, traffics[procs], spec)
				})
			}
		})
	}
}

func runTraffic[K contender.Key](b *testing.B, traffic *workload.Traffic[K], spec contender.Spec) {
	lanes, cache, err := traffic.Start(spec)
	require.NoError(b, err)
	defer cache.Close()
	runtime.GC()

	var started atomic.Int32
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		lane := lanes[started.Add(1)-1]
		// An iteration is one operation, though they are made a batch at a time.
		for owed := 0; pb.Next(); owed-- {
			if owed == 0 {
				lane.Step()
				owed = workload.Batch
			}
		}
	})
	b.StopTimer()
}
