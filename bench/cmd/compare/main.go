// Compare measures shardlru beside other Go caches, and writes compare.md and
// SVG charts. A full run takes a quarter of an hour, and wants an idle machine.
//
//	go run ./cmd/compare
//	go run ./cmd/compare -sections speed -contenders lru,phuslu -keys uint64
//	go run ./cmd/compare -sections speed -contenders adaptive -workloads hits -time 1s -cpuprofile cpu.out
//
// Run it with -help for the sections and flags.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shardlru/shardlru/bench/internal/choice"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

const usage = `Usage: compare [flags]

Measures shardlru beside other Go caches, in a quarter of an hour. Sections:

  speed     throughput for each workload, key type and number of goroutines
  features  what a TTL, RecordStats, Forecast and GetOrLoad cost
  memory    bytes an entry, collection time and allocations
  growth    latency of Add while a cache grows
  expiry    cost of expiring an entry
  snapshot  cost of saving and restoring an entry

Flags:
`

type options struct {
	sections   []string
	contenders []contender.Name
	features   []string
	workloads  []workload.Workload
	keys       []string
	goroutines []int
	entries    []int
	rounds     int
	longRounds int
	sample     time.Duration
	shards     int
	out        string
	cpuProfile string
}

// A comparison is one run of the command.
type comparison struct {
	options
	doc      *report.Document
	progress *log.Logger
	start    time.Time
}

var sections = []struct {
	name string
	run  func(*comparison) error
}{
	{"speed", (*comparison).speed},
	{"features", (*comparison).featureCosts},
	{"memory", (*comparison).memory},
	{"growth", (*comparison).growth},
	{"expiry", (*comparison).expiry},
	{"snapshot", (*comparison).snapshot},
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func parseFlags(args []string) (options, error) {
	o := options{
		goroutines: slices.Compact([]int{1, runtime.GOMAXPROCS(0)}),
		entries:    []int{1_000_000, 10_000_000},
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
	choice.Var(flags, &o.workloads, "workloads", workload.All, "workloads for speed and features")
	choice.Var(flags, &o.keys, "keys", []string{"uint64", "string"}, "key types for speed and features")
	flags.Func("goroutines", "a `list` of goroutine counts for speed and features (default 1 and GOMAXPROCS)", counts(&o.goroutines))
	flags.Func("entries", "a `list` of cache sizes for memory, expiry and snapshot; growth takes the largest\n(default 1000000,10000000)", counts(&o.entries))
	flags.IntVar(&o.rounds, "rounds", 5, "samples of each cache in a cell of speed and features")
	flags.IntVar(&o.longRounds, "long-rounds", 0, "samples of each cache in growth, expiry and snapshot\n(default 3 up to a million entries, and 1 above)")
	flags.DurationVar(&o.sample, "time", 50*time.Millisecond, "length of a sample in speed and features")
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
	}
	return o, nil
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

func run(args []string, stdout, stderr io.Writer) (err error) {
	c := &comparison{progress: log.New(stderr, "", 0), start: time.Now()}
	if c.options, err = parseFlags(args); err != nil {
		return err
	}
	path := filepath.Join(c.out, "compare.md")
	if c.doc, err = report.Create(path, stdout); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.doc.Close()) }()
	if c.cpuProfile != "" {
		var profile *os.File
		if profile, err = os.Create(c.cpuProfile); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, profile.Close()) }()
		if err := pprof.StartCPUProfile(profile); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	c.introduce()
	for _, s := range sections {
		if slices.Contains(c.sections, s.name) {
			if err := s.run(c); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	c.logf("wrote %s and its charts", path)
	return nil
}

func (c *comparison) logf(format string, args ...any) {
	seconds := int(time.Since(c.start).Seconds())
	c.progress.Printf("%d:%02d %s", seconds/60, seconds%60, fmt.Sprintf(format, args...))
}

// specs returns those of names that were chosen, each with each of features.
// With no features, it returns them plain.
func (c *comparison) specs(names []contender.Name, features ...contender.Feature) []contender.Spec {
	if features == nil {
		features = []contender.Feature{contender.Plain}
	}
	var specs []contender.Spec
	for _, name := range names {
		if slices.Contains(c.contenders, name) {
			for _, feature := range features {
				specs = append(specs, contender.Spec{Name: name, Feature: feature, Shards: c.shards})
			}
		}
	}
	return specs
}

var (
	ours  = []contender.Name{contender.LRU, contender.Adaptive}
	peers = slices.DeleteFunc(slices.Clone(contender.Timed), contender.Name.Ours)
)
