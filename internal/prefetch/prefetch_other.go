//go:build !(amd64 || arm64) || purego

package prefetch

// Line does nothing here.
func Line(uintptr) {}
