//go:build (amd64 || arm64) && !purego

package prefetch

// Lines starts to load the cache lines at two addresses, as a call costs more than a
// prefetch. It never faults, so an address may be out of date.
func Lines(a, b uintptr)
