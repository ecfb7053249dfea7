// Replay answers "which policy and what size for my traffic?". It runs logs of
// requests through shardlru's policies, other Go caches, GDSF and Belady's optimum,
// and prints the Config to use, and then hit ratio against capacity.
//
//	replay access.log.gz
//	replay -key request.uri -size bytes - < app.jsonl
//	replay -cost request_time app.jsonl
//	replay -capacities 64MiB,10% -contenders lru,adaptive logs/
//	replay -cells standard.cells -cores 2,32 traces/
//	replay -cells standard.cells -forecast traces/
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
	"strconv"
	"strings"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/choice"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

const usage = `Usage: replay [flags] FILE|FOLDER|-...

Says which policy and what size suit a log of requests, and then prints and plots
hit ratio against capacity. Each replay starts empty, calls Get, and calls Add on
a miss. "-" is standard input. A file may be compressed with gzip, zstd or bzip2,
and wrapped by Docker, Compose, Kubernetes or a log shipper. Its content gives
its format:

  access   lines with an HTTP request, as from nginx, Apache, Envoy, HAProxy or Gin
  json     one JSON object a line
  logfmt   name=value pairs, as slog's text handler writes them
  monitor  the output of Redis's MONITOR
  table    columns between commas, tabs, semicolons, bars or spaces; any header or none,
           or the "#Fields:" of IIS and CloudFront
  keys     one key a line

These two need their name as the file's extension, or -format:

  arc      "start count ..." on each line: keys start to start+count-1
  be32     big-endian 32-bit keys

Only reads count, where a log tells them apart. A trace with sizes is replayed by
weight, on the caches that support weights. Each pair of key and size is then an
object of its own. docs/replay.md has the rest.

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
	machines   []int // by their cores
	cores      int   // of the machine being replayed
	reading    trace.Options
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
	choice.Var(flags, &o.contenders, "contenders", append(slices.Clone(contender.Replayed), replay.GDSF, replay.Optimum), "caches to replay")
	flags.Func("capacities", "a `list` such as 5000,64MiB,10%: entries, or bytes for a trace with sizes, or a share\nof what its distinct objects take (default a sweep from about 0.5% to 50%)", func(list string) (err error) {
		o.capacities, err = parseCapacities(list)
		return err
	})
	flags.StringVar(&o.cells, "cells", "", "a `file` with a trace's name and its capacities on each line, such as standard.cells")
	flags.IntVar(&o.shards, "shards", 0, "shards in shardlru's caches (default its own choice)")
	cores := flags.String("cores", strconv.Itoa(runtime.GOMAXPROCS(0)), "build each cache as on a machine with this many cores, which sets its default shards;\na `list` gives a report for each")
	flags.StringVar((*string)(&o.reading.Format), "format", "", "the files' `format`, out of those above (default by their content)")
	flags.StringVar(&o.reading.Key, "key", "", "the key's `column` or field, by name or by number from 1; a list joins several")
	flags.StringVar(&o.reading.Size, "size", "", "the size's `column` or field, or none (default one named size, or the likeliest\nif a capacity is in bytes)")
	flags.StringVar(&o.reading.Cost, "cost", "", "the `column` or field with what a miss costs, such as a response time; the report then\nshows the cost saved, with and without Config.Cost")
	flags.StringVar(&o.reading.Reads, "reads", "", "the `lines` that are requests: a column and its values, such as op=get,gets; or all\n(default the reads, if a column tells them apart)")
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
		return o, errors.New("name a trace file, a folder, or - for standard input; -help lists the formats")
	case o.forecast && o.reading.Cost != "":
		return o, errors.New("-forecast compares hit ratios, so it takes no -cost")
	case o.jobs < 1 || o.shards < 0:
		return o, errors.New("-jobs must be at least 1, and -shards not negative")
	case o.reading.Format != "" && !slices.Contains(trace.Formats, o.reading.Format):
		return o, fmt.Errorf("-format must be one of %v", trace.Formats)
	}
	for word := range strings.SplitSeq(*cores, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || n < 1 || n > maxCores {
			return o, fmt.Errorf("-cores must be from 1 to %d, or a list of such numbers", maxCores)
		}
		o.machines = append(o.machines, n)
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
	for _, cores := range o.machines {
		machine := o
		if machine.cores = cores; len(o.machines) > 1 {
			machine.out = filepath.Join(o.out, fmt.Sprintf("cores-%d", cores))
		}
		if err := writeReport(sweeps, machine, stdout, progress); err != nil {
			return err
		}
	}
	return nil
}

func writeReport(sweeps []sweep, o options, stdout io.Writer, progress *log.Logger) error {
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
