package main

import (
	"context"
	"sync"
)

// A database stands for a real one, with a table of products and one of brands.
type database struct {
	mu        sync.Mutex
	products  map[string]Product
	discounts map[string]int // by brand
}

func newDatabase() *database {
	return &database{discounts: map[string]int{}, products: map[string]Product{
		"1": {Name: "kettle", Brand: "copper"},
		"2": {Name: "teapot", Brand: "copper"},
		"3": {Name: "ladle", Brand: "steel"},
	}}
}

// Products joins the two tables. It leaves out the ids that it does not find.
func (db *database) Products(_ context.Context, ids []string) (map[string]Product, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	found := map[string]Product{}
	for _, id := range ids {
		if p, ok := db.products[id]; ok {
			p.Discount = db.discounts[p.Brand]
			found[id] = p
		}
	}
	return found, nil
}

func (db *database) Rename(id, name string) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if p, ok := db.products[id]; ok {
		p.Name = name
		db.products[id] = p
	}
}

func (db *database) SetDiscount(brand string, discount int) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.discounts[brand] = discount
}
