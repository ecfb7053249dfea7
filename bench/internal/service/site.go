package service

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"time"
)

// A site is the HTTP server and its client. They speak HTTP/2, in which to give up on a
// request does not cost a connection.
type site struct {
	cache    cache
	products []product
	server   *httptest.Server
	client   *http.Client

	told [Parts]atomic.Int64 // the latest version of each part of which the cache has been told
}

func newSite(c cache, products []product) *site {
	s := &site{cache: c, products: products}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /products/{id}", s.serve)
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	s.server = httptest.NewUnstartedServer(mux)
	s.server.Config.Protocols, s.server.Config.HTTP2 = &protocols, &http.HTTP2Config{MaxConcurrentStreams: 1 << 20}
	s.server.Start()
	s.client = &http.Client{Transport: &http.Transport{Protocols: &protocols}}
	return s
}

func (s *site) close() {
	s.client.CloseIdleConnections()
	s.server.CloseClientConnections()
	s.server.Close()
}

// serve answers with the versions of a page's parts, and then its body.
func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	p, err := s.cache.get(r.Context(), id)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_ = binary.Write(w, binary.LittleEndian, p.versions[:]) // the client may have left
	_, _ = w.Write(p.body)
}

// An answer is how one request went.
type answer struct {
	took  time.Duration // Patience if it failed or came late
	stale bool
}

// ask requests a product's page. Its time counts from when the request was due. An error is
// for a page that is wrong in some other way than its age.
func (s *site) ask(ctx context.Context, id int, due time.Time) (answer, error) {
	product, unserved := s.products[id], answer{took: Patience}
	var least, versions [PartsPerPage]int64
	for i, part := range product.parts {
		least[i] = s.told[part].Load()
	}
	ctx, cancel := context.WithDeadline(ctx, due.Add(Patience))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.server.URL+"/products/"+strconv.Itoa(id), nil)
	if err != nil {
		return unserved, err
	}
	response, err := s.client.Do(request)
	if err != nil {
		return unserved, nil
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK || binary.Read(response.Body, binary.LittleEndian, versions[:]) != nil {
		return unserved, nil
	}
	size, err := io.Copy(io.Discard, response.Body)
	if err != nil {
		return unserved, nil
	}
	if size != int64(product.size) {
		return unserved, fmt.Errorf("the page of product %d has %d bytes instead of %d", id, size, product.size)
	}
	a := answer{took: min(time.Since(due), Patience)}
	for i := range versions {
		a.stale = a.stale || versions[i] < least[i]
	}
	return a, nil
}

// changeParts changes so many parts a second, at random times, until ctx ends. After each, it
// removes the pages that show that part.
func (s *site) changeParts(ctx context.Context, from *source, rate int) error {
	random := rand.New(rand.NewPCG(3, 3))
	for due := time.Now(); ctx.Err() == nil; due = awaitNext(random, due, rate) {
		part := random.Int32N(Parts)
		version, err := from.db.change(ctx, part)
		if err != nil {
			return err
		}
		if s.cache.removeTagged != nil {
			s.cache.removeTagged(part)
		} else {
			for _, id := range from.index.take(part) {
				s.cache.remove(id)
			}
		}
		s.told[part].Store(version)
	}
	return nil
}
