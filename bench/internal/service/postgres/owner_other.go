//go:build !unix

package postgres

import "os/exec"

// handOver leaves the server to the present user.
func handOver(...string) (asOwner func(*exec.Cmd), err error) { return func(*exec.Cmd) {}, nil }
