// Package caches makes a server's three caches.
package caches

import (
	"time"

	"github.com/shardlru/shardlru"
)

type User struct{ Name string }

type Session struct {
	User    int64
	Started time.Time
}

type Set struct {
	Users    *shardlru.Cache[int64, *User]
	Pages    *shardlru.Cache[string, []byte]
	Sessions *shardlru.Cache[string, Session]
}

func New() *Set {
	return &Set{
		Users:    shardlru.Must(shardlru.New(shardlru.Config[int64, *User]{Capacity: 10_000, TTL: time.Minute})),
		Pages:    shardlru.Must(shardlru.New(shardlru.Config[string, []byte]{Capacity: 10_000, TTL: time.Minute})),
		Sessions: shardlru.Must(shardlru.New(shardlru.Config[string, Session]{Capacity: 10_000, TTL: time.Minute})),
	}
}
