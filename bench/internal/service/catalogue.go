// Package service measures caches inside a whole service: an HTTP catalogue of product pages
// over PostgreSQL. It counts what the service's users and its database see.
//
// A product's page is one row of a table, and also shows the versions of a few parts, which
// are rows of another. The database's time is nearly all sleep, so that a small machine can
// run the database, the service and its clients without their slowing each other.
package service

import (
	"math"
	"math/rand/v2"
	"time"
)

// The shape of the service.
const (
	Products     = 50_000
	Parts        = 200
	PartsPerPage = 3
	Memory       = 32 << 20 // for each cache, in bytes, unless the scenario says otherwise

	Connections = 8
	QueryTime   = 20 * time.Millisecond // of every query, before the work for its rows

	// Unless they are all equal, sizes are spread evenly over two powers of ten, and one
	// product in DearShare is dear.
	MinSize   = 500
	MaxSize   = 50_000
	CheapWork = time.Millisecond
	DearWork  = 41 * time.Millisecond
	DearShare = 10

	MeanSize = 10_750
	MeanWork = CheapWork + (DearWork-CheapWork)/DearShare

	// Capacity is how many queries of one row the database could answer in a second, if they
	// took no more than their sleep.
	Capacity = int(Connections * time.Second / (QueryTime + MeanWork))

	// Patience is how long a client waits.
	Patience = time.Second
)

// A product is a row of the catalogue.
type product struct {
	size  int
	work  time.Duration // what it adds to a query
	parts [PartsPerPage]int32
}

// newProducts returns the same catalogue each time. A product's ID is its index, and also
// its rank by popularity.
func newProducts(equal bool, dearWork time.Duration) []product {
	r := rand.New(rand.NewPCG(1, 1))
	products := make([]product, Products)
	for id := range products {
		p := &products[id]
		p.size, p.work = int(MinSize*math.Pow(MaxSize/MinSize, r.Float64())), CheapWork
		if r.IntN(DearShare) == 0 {
			p.work = dearWork
		}
		if equal {
			p.size, p.work = MeanSize, MeanWork
		}
		for i := range p.parts {
			p.parts[i] = r.Int32N(Parts)
		}
	}
	return products
}

// A page is what the caches hold.
type page struct {
	body     []byte
	work     time.Duration
	parts    [PartsPerPage]int32
	versions [PartsPerPage]int64 // of those parts
}

// page returns the page of p, as the database has it before any part has changed.
func (p product) page() *page { return &page{body: make([]byte, p.size), work: p.work, parts: p.parts} }
