package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shardlru/shardlru/bench/internal/choice"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/server"
	"github.com/shardlru/shardlru/bench/internal/service"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

const usage = `Usage: compare [flags]

Measures shardlru beside other Go caches, in about 25 minutes. Sections:

  server    throughput with loading, expiry, weights and other types, as in a server
  timed     the same with short and idle TTLs, removals, and the production settings
  speed     throughput of Get and Add for each mix, key type and number of goroutines
  features  what a TTL, RecordStats, Forecast and GetOrLoad cost
  scaling   Adaptive's hits on two goroutines against one
  memory    bytes an entry, collection time and allocations
  budget    heap and capacity under a memory limit, with and without a memory.Budget
  surge     peak memory and longest write under a budget, when many writers store larger values
  growth    latency of Add while a cache grows
  expiry    cost of expiring an entry
  snapshot  cost of saving and restoring an entry
  build     compile time and binary size of a program with three caches
  service   requests served and database time of an HTTP service; it needs PostgreSQL

Flags:
`

type options struct {
	sections   []string
	contenders []contender.Name
	features   []string
	keys       []string
	capacity   int // of the caches in server, speed and features
	entries    []int
	rounds     int
	longRounds int
	shards     int
	out        string
	cpuProfile string

	// For speed and features.
	workloads  []workload.Workload
	goroutines []int
	sample     time.Duration

	// The same flags set these, but the defaults differ.
	serverWorkloads  []string
	serverGoroutines []int
	serverSample     time.Duration
	surgeGoroutines  []int

	// For service.
	postgres      string
	serviceTime   time.Duration
	sectionsGiven bool // so it may not be left out for want of a server
}

func parseFlags(args []string) (options, error) {
	o := options{
		goroutines: slices.Compact([]int{1, runtime.GOMAXPROCS(0)}),
		entries:    []int{1_000_000, 10_000_000},

		serverGoroutines: slices.Compact(slices.Sorted(slices.Values([]int{1, runtime.GOMAXPROCS(0), 64}))),
		// The scheduler gives a goroutine 10 ms at a time, so 64 need long to queue up.
		serverSample: 200 * time.Millisecond,

		surgeGoroutines: []int{2, 16, 128, 500},
	}
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	flags := flag.NewFlagSet("compare", flag.ExitOnError)
	flags.Usage = func() {
		_, _ = fmt.Fprint(flags.Output(), usage)
		flags.PrintDefaults()
	}
	choice.Var(flags, &o.sections, "sections", names, "sections to run")
	choice.Var(flags, &o.contenders, "contenders", contender.Timed, "caches to measure")
	choice.Var(flags, &o.features, "features", []string{"ttl", "recordstats", "forecast", "getorload"}, "what the features section measures")
	var workloads []string
	choice.Var(flags, &workloads, "workloads", workloadNames(), "workloads for server, timed and service and, from hits on, for speed and features")
	scale := flags.Float64("scale", 1, "multiply the capacity and the number of keys in server, speed and features by this `factor`")
	choice.Var(flags, &o.keys, "keys", []string{"uint64", "string"}, "key types for speed and features")
	flags.Func("goroutines", "a `list` of goroutine counts for server, speed, features and surge\n(default 1 and GOMAXPROCS, for server also 64, and for surge 2,16,128,500)", counts(&o.goroutines))
	flags.Func("entries", "a `list` of cache sizes for memory, expiry and snapshot; growth takes the largest\n(default 1000000,10000000)", counts(&o.entries))
	flags.IntVar(&o.rounds, "rounds", 5, "samples of each cache in a case of server, timed, speed, features, scaling and surge")
	flags.IntVar(&o.longRounds, "long-rounds", 0, "samples of each cache in growth, expiry, snapshot and build\n(default 3 up to a million entries, and 1 above)")
	flags.DurationVar(&o.sample, "time", 50*time.Millisecond, "length of a sample in speed and features; if given, also in server, which otherwise takes "+o.serverSample.String())
	flags.StringVar(&o.postgres, "postgres", "", "the `URL` of a database in which service may make and drop a schema\n(default a temporary server on loopback)")
	flags.DurationVar(&o.serviceTime, "service-time", 6*time.Second, "about how long service measures each cache at each demand")
	flags.IntVar(&o.shards, "shards", 0, "shards in shardlru's caches (default its own choice)")
	flags.StringVar(&o.out, "out", "out", "`folder` for the report and its charts")
	flags.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile to this `file`; pprof's -tagfocus=cache=. keeps only timed traffic")
	switch err := flags.Parse(args); {
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	case o.rounds < 1 || o.sample <= 0 || o.longRounds < 0 || o.shards < 0:
		return o, errors.New("-rounds and -time must be above zero, and -long-rounds and -shards not negative")
	case o.serviceTime < minServiceTime:
		return o, fmt.Errorf("-service-time must be at least %v", minServiceTime)
	case math.IsNaN(*scale) || *scale < minScale || *scale > maxScale:
		return o, fmt.Errorf("-scale must be from %v to %v", minScale, maxScale)
	}
	o.capacity = int(math.Round(*scale * workload.Capacity))
	o.workloads = slices.DeleteFunc(slices.Clone(workload.All), func(w workload.Workload) bool { return !slices.Contains(workloads, string(w)) })
	o.serverWorkloads = workloads
	flags.Visit(func(given *flag.Flag) {
		switch given.Name {
		case "goroutines":
			o.serverGoroutines, o.surgeGoroutines = o.goroutines, o.goroutines
		case "sections":
			o.sectionsGiven = true
		case "time":
			o.serverSample = o.sample
		}
	})
	return o, nil
}

// The bounds of -scale. At the lower the smallest cache has one entry, and at
// the upper a workload's keys take 8 GB.
const minScale, maxScale = 0.004, 100

// minServiceTime is about the time of a few queries.
const minServiceTime = 100 * time.Millisecond

func workloadNames() []string {
	var names []string
	for _, w := range slices.Concat(server.All, server.Timed) {
		names = append(names, w.Name)
	}
	for _, s := range service.Scenarios {
		names = append(names, s.Name)
	}
	for _, w := range workload.All {
		names = append(names, string(w))
	}
	return names
}

// counts parses a flag's list of positive numbers into *sorted.
func counts(sorted *[]int) func(string) error {
	return func(list string) error {
		var numbers []int
		for word := range strings.SplitSeq(list, ",") {
			n, err := strconv.Atoi(word)
			if err != nil || n < 1 {
				return fmt.Errorf("%q is not a whole number above zero", word)
			}
			numbers = append(numbers, n)
		}
		slices.Sort(numbers)
		*sorted = slices.Compact(numbers)
		return nil
	}
}
