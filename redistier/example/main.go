// Command example shows two processes that share a cache through Redis.
//
//	go run ./example                       # starts a redis-server of its own
//	go run ./example -addr 127.0.0.1:6379  # uses yours
//
// It runs a second copy of itself, and ends when both are done.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"time"

	"github.com/redis/rueidis"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier"
	"github.com/shardlru/shardlru/redistier/internal/redisserver"
)

const (
	// peerEnv gives the second process the address of Redis.
	peerEnv = "REDISTIER_EXAMPLE_PEER"

	key = "tea"
)

type product struct{ Cents int }

func main() {
	addr := flag.String("addr", "", "address of Redis; empty: start one on loopback")
	flag.Parse()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var err error
	if peerAddr := os.Getenv(peerEnv); peerAddr != "" {
		err = second(ctx, peerAddr)
	} else {
		err = first(ctx, *addr)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func open(addr string) (*redistier.Cache[product], error) {
	return redistier.New(redistier.Config[product]{
		Local:   shardlru.Config[string, product]{Capacity: 10_000},
		Redis:   rueidis.ClientOption{InitAddress: []string{addr}},
		Prefix:  "redistier-example:",
		TTL:     time.Minute,
		Timeout: 5 * time.Second,
		OnError: func(err error) { log.Print(err) },
	})
}

// first loads a price, and waits for the second process to change it.
func first(ctx context.Context, addr string) error {
	if addr == "" {
		server, err := redisserver.Start()
		if err != nil {
			return err
		}
		defer server.Close()
		addr = server.Addr
	}
	cache, err := open(addr)
	if err != nil {
		return err
	}
	defer cache.Close()
	if err := cache.Remove(ctx, key); err != nil { // an earlier run may have left it
		return err
	}
	loaded, err := cache.GetOrLoad(ctx, key, query("first"))
	if err != nil {
		return err
	}
	p, _, err := cache.Get(ctx, key) // from here on, a local hit
	if err != nil {
		return err
	}
	fmt.Printf("first: tea costs %d\n", p.Cents)

	self, err := os.Executable()
	if err != nil {
		return err
	}
	peer := exec.CommandContext(ctx, self)
	peer.Env = append(os.Environ(), peerEnv+"="+addr)
	peer.Stdout, peer.Stderr = os.Stdout, os.Stderr
	if err := peer.Run(); err != nil {
		return err
	}
	for p == loaded { // until Redis's invalidation has arrived
		if p, _, err = cache.Get(ctx, key); err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
	}
	fmt.Printf("first: tea now costs %d\n", p.Cents)
	return nil
}

// second finds the price without a query, and raises it.
func second(ctx context.Context, addr string) error {
	cache, err := open(addr)
	if err != nil {
		return err
	}
	defer cache.Close()
	p, err := cache.GetOrLoad(ctx, key, query("second"))
	if err != nil {
		return err
	}
	fmt.Printf("second: tea costs %d; raising it\n", p.Cents)
	return cache.Add(ctx, key, product{Cents: p.Cents + 50})
}

// query stands for a database.
func query(who string) func(context.Context, string) (product, error) {
	return func(_ context.Context, key string) (product, error) {
		fmt.Printf("%s: querying the database for %s\n", who, key)
		return product{Cents: 300}, nil
	}
}
