// Package caches makes a server's three caches.
package caches

import (
	"time"

	"github.com/hashicorp/golang-lru/v2/expirable"
)

type User struct{ Name string }

type Session struct {
	User    int64
	Started time.Time
}

type Set struct {
	Users    *expirable.LRU[int64, *User]
	Pages    *expirable.LRU[string, []byte]
	Sessions *expirable.LRU[string, Session]
}

func New() *Set {
	return &Set{
		Users:    expirable.NewLRU[int64, *User](10_000, nil, time.Minute),
		Pages:    expirable.NewLRU[string, []byte](10_000, nil, time.Minute),
		Sessions: expirable.NewLRU[string, Session](10_000, nil, time.Minute),
	}
}
