// Compare measures shardlru beside other Go caches, and writes compare.md and
// SVG charts. A full run takes about 25 minutes, and wants an idle machine.
//
//	go run ./cmd/compare
//	go run ./cmd/compare -sections server -scale 10
//	go run ./cmd/compare -sections server -workloads compute -goroutines 64 -contenders adaptive,otter -cpuprofile cpu.out
//	go run ./cmd/compare -sections speed -contenders lru,phuslu -keys uint64
//	go run ./cmd/compare -sections speed -contenders adaptive -workloads hits -time 1s -cpuprofile cpu.out
//
// Run it with -help for the sections and flags.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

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
	{"server", (*comparison).server},
	{"timed", (*comparison).timed},
	{"speed", (*comparison).speed},
	{"features", (*comparison).featureCosts},
	{"scaling", (*comparison).scaling},
	{"memory", (*comparison).memory},
	{"budget", (*comparison).budget},
	{"surge", (*comparison).surge},
	{"growth", (*comparison).growth},
	{"expiry", (*comparison).expiry},
	{"snapshot", (*comparison).snapshot},
	{"build", (*comparison).build},
	{"service", (*comparison).service},
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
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

	evictingPeers = slices.DeleteFunc(slices.Clone(contender.Bounded), contender.Name.Ours)
)
