package main

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

const products = 50_000

// A database stands for one that takes a while to answer.
type database struct {
	delay   time.Duration
	queries atomic.Int64
}

// loadPage is the cache's loader. The products are numbered from 0.
func (db *database) loadPage(ctx context.Context, id string) ([]byte, error) {
	db.queries.Add(1)
	select {
	case <-time.After(db.delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	n, err := strconv.Atoi(id)
	if err != nil || n < 0 || n >= products {
		return nil, shardlru.ErrNotFound
	}
	return render(id), nil
}

// render returns a product's page, padded to 4 kB.
func render(id string) []byte { return fmt.Appendf(nil, "product %-4000s\n", id) }
