//go:build !(amd64 || arm64) || purego

package prefetch

// Lines does nothing here.
func Lines(_, _ uintptr) {}
