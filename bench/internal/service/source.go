package service

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

// A store is a database. A test has one that needs no server.
type store interface {
	pages(ctx context.Context, ids []int) (map[int]*page, error)
	change(ctx context.Context, part int32) (version int64, err error)
	usage() (queries int64, busy time.Duration)
}

// A source is one cache's view of the database and of the time. While the cache is warming,
// pages come from memory and the clock skips ahead, so that minutes of traffic take a second.
type source struct {
	db           store
	products     []product
	memory       int64      // for the cache
	index        *partIndex // nil unless parts change
	refreshAfter time.Duration

	warming atomic.Bool
	skipped atomic.Int64 // nanoseconds

	open    context.Context // ends with the run, so that its loads do not reach into the next
	loading sync.RWMutex    // each load holds it for reading
}

// entries is the capacity of a cache that cannot weigh: as many pages of the mean size as fill
// its memory, with a sixteenth for the allocator's rounding and the cache's own needs.
func (s *source) entries() int { return int(s.memory / (MeanSize + MeanSize/16)) }

// Now is the caches' clock.
func (s *source) Now() time.Time { return time.Now().Add(time.Duration(s.skipped.Load())) }

func (s *source) pages(ctx context.Context, ids []int) (pages map[int]*page, err error) {
	if s.warming.Load() {
		pages = make(map[int]*page, len(ids))
		for _, id := range ids {
			pages[id] = s.products[id].page()
		}
		return pages, nil
	}
	s.loading.RLock()
	defer s.loading.RUnlock()
	if err := s.open.Err(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.open, cancel)()
	pages, err = s.db.pages(ctx, ids)
	if s.index != nil {
		s.index.add(pages)
	}
	return pages, err
}

func (s *source) page(ctx context.Context, id int) (*page, error) {
	pages, err := s.pages(ctx, []int{id})
	if err == nil && pages[id] == nil {
		err = shardlru.ErrNotFound
	}
	return pages[id], err
}

// drain waits for the loads that were running when s.open ended.
func (s *source) drain() {
	s.loading.Lock()
	defer s.loading.Unlock()
}

// A partIndex is what a service writes when its cache has no tags: it notes the parts that each
// loaded page shows. It cannot know them while the page is loading, which is when it misses a change.
type partIndex struct {
	mu    sync.Mutex
	pages [Parts][]int
}

func (x *partIndex) add(pages map[int]*page) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for id, p := range pages {
		for _, part := range p.parts {
			x.pages[part] = append(x.pages[part], id)
		}
	}
}

// take returns the pages that show part, and forgets them.
func (x *partIndex) take(part int32) (ids []int) {
	x.mu.Lock()
	defer x.mu.Unlock()
	ids, x.pages[part] = x.pages[part], nil
	return ids
}
