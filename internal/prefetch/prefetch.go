//go:build (amd64 || arm64) && !purego

package prefetch

// Line starts to load the cache line at an address. It never faults, so the address may be
// out of date.
func Line(address uintptr)
