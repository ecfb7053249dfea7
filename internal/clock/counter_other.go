//go:build !linux || !(amd64 || arm64) || purego

package clock

// Here every reading is the system's clock, and counter is never called.

func counter() int64 { return 0 }

func kernelUsesCounter() bool { return false }
