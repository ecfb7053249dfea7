// Replay answers "which policy and what size for my traffic?". It runs logs of
// requests through shardlru's policies, other Go caches and Belady's optimum,
// and prints and plots hit ratio against capacity.
//
//	go run ./cmd/replay access.csv.gz
//	go run ./cmd/replay -capacities 64MiB,10% -contenders lru,adaptive logs/
//	go run ./cmd/replay -cells standard.cells traces/
//	go run ./cmd/replay -cells standard.cells -forecast traces/
//
// Run it with -help for the formats and flags.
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
	"slices"

	"github.com/shardlru/shardlru/bench/internal/choice"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/report"
)

const usage = `Usage: replay [flags] FILE|FOLDER...

Prints and plots hit ratio against capacity. Each replay starts empty, calls
Get, and calls Add on a miss. A file's extension gives its format, and may be
followed by .gz:

  .txt        one key a line
  .csv, .tsv  a header that names a "key" column, and maybe a "size" column
  .arc        "start count ..." on each line: keys start to start+count-1
  .be32       big-endian 32-bit keys

A trace with sizes is replayed by weight, on the caches that support weights.
Each pair of key and size is then an object of its own.

Flags:
`

// maxCores keeps a slip of the finger from starting a million threads.
const maxCores = 1024

type options struct {
	paths      []string
	contenders []contender.Name
	capacities []capacity
	cells      string
	shards     int
	cores      int
	forecast   bool
	jobs       int
	out        string
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "replay:", err)
		os.Exit(1)
	}
}

func parseFlags(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("replay", flag.ExitOnError)
	flags.Usage = func() {
		_, _ = fmt.Fprint(flags.Output(), usage)
		flags.PrintDefaults()
	}
	choice.Var(flags, &o.contenders, "contenders", append(slices.Clone(contender.Replayed), replay.Optimum), "caches to replay")
	flags.Func("capacities", "a `list` such as 5000,64MiB,10%: entries, or bytes for a trace with sizes, or a share\nof what its distinct objects take (default a sweep from about 0.5% to 50%)", func(list string) (err error) {
		o.capacities, err = parseCapacities(list)
		return err
	})
	flags.StringVar(&o.cells, "cells", "", "a `file` with a trace's name and its capacities on each line, such as standard.cells")
	flags.IntVar(&o.shards, "shards", 0, "shards in shardlru's caches (default its own choice)")
	flags.IntVar(&o.cores, "cores", runtime.GOMAXPROCS(0), "build each cache as on a machine with this many cores, which sets its default shards")
	flags.BoolVar(&o.forecast, "forecast", false, "compare Cache.Forecast with full replays, at capacities of 2,000 or more")
	flags.IntVar(&o.jobs, "jobs", runtime.GOMAXPROCS(0), "replays to run at once")
	flags.StringVar(&o.out, "out", "out", "`folder` for the report and its charts")
	// Flags may follow paths.
	for len(args) > 0 {
		if err := flags.Parse(args); err != nil {
			return o, err
		}
		if args = flags.Args(); len(args) > 0 {
			o.paths, args = append(o.paths, args[0]), args[1:]
		}
	}
	switch {
	case len(o.paths) == 0:
		return o, errors.New("name a trace file or a folder; -help lists the formats")
	case o.jobs < 1 || o.shards < 0:
		return o, errors.New("-jobs must be at least 1, and -shards not negative")
	case o.cores < 1 || o.cores > maxCores:
		return o, fmt.Errorf("-cores must be from 1 to %d", maxCores)
	}
	return o, nil
}

func run(args []string, stdout, stderr io.Writer) error {
	o, err := parseFlags(args)
	if err != nil {
		return err
	}
	progress := log.New(stderr, "", 0)
	sweeps, err := loadSweeps(o, progress)
	if err != nil {
		return err
	}
	// Caches choose their shards from GOMAXPROCS. -jobs still bounds the work.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(o.cores))
	name, write := "replay.md", writeHitRatios
	if o.forecast {
		name, write = "forecast.md", writeForecasts
	}
	path := filepath.Join(o.out, name)
	doc, err := report.Create(path, stdout)
	if err != nil {
		return err
	}
	if err := errors.Join(write(doc, sweeps, o, progress), doc.Close()); err != nil {
		return err
	}
	progress.Printf("wrote %s and its charts", path)
	return nil
}
