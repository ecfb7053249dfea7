// Package caches makes a server's three caches.
package caches

import (
	"time"

	"github.com/maypok86/otter/v2"
)

type User struct{ Name string }

type Session struct {
	User    int64
	Started time.Time
}

type Set struct {
	Users    *otter.Cache[int64, *User]
	Pages    *otter.Cache[string, []byte]
	Sessions *otter.Cache[string, Session]
}

func New() *Set {
	return &Set{
		Users:    otter.Must(&otter.Options[int64, *User]{MaximumSize: 10_000, ExpiryCalculator: otter.ExpiryWriting[int64, *User](time.Minute)}),
		Pages:    otter.Must(&otter.Options[string, []byte]{MaximumSize: 10_000, ExpiryCalculator: otter.ExpiryWriting[string, []byte](time.Minute)}),
		Sessions: otter.Must(&otter.Options[string, Session]{MaximumSize: 10_000, ExpiryCalculator: otter.ExpiryWriting[string, Session](time.Minute)}),
	}
}
