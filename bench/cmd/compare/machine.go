package main

import (
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
)

var (
	cpuModel   = regexp.MustCompile(`(?m)^model name\s*:\s*(.+)$`)
	peerModule = regexp.MustCompile(`/(golang-lru|phuslu/lru|go-freelru|otter|theine-go|ristretto|sturdyc|xsync)(/v\d+)?$`)
)

// introduce states what was measured, where and how.
func (c *comparison) introduce() {
	cpu := "an unnamed CPU"
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if match := cpuModel.FindSubmatch(info); match != nil {
			cpu = string(match[1])
		}
	}
	c.doc.Printf("# shardlru beside its peers")
	c.doc.Printf("%s, %s/%s, %s, %d cores, GOMAXPROCS %d.", runtime.Version(), runtime.GOOS, runtime.GOARCH, cpu, runtime.NumCPU(), runtime.GOMAXPROCS(0))
	if build, ok := debug.ReadBuildInfo(); ok {
		var versions []string
		for _, dep := range build.Deps {
			if peerModule.MatchString(dep.Path) {
				versions = append(versions, strings.TrimPrefix(dep.Path, "github.com/")+" "+dep.Version)
			}
		}
		c.doc.Printf("Peers: %s. xsync is a map that never evicts, shown as a ceiling.", strings.Join(versions, ", "))
	}
	if c.shards != 0 {
		c.doc.Printf("shardlru has `Shards: %d`.", c.shards)
	}
	c.doc.Printf("Caches take turns, in an order that rotates each round. " +
		"The last sample's garbage is collected before the clock starts. " +
		"Outside the server workloads, every sample has a new cache, and the last one's goroutines have ended. " +
		"Figures are medians of the rounds, and ratios are ratios of medians. " +
		"After a ratio, in brackets, come its lowest and highest values in a single round. " +
		"A case is one workload, with one type of key, on one number of goroutines.")
}
