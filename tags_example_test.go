package shardlru_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/shardlru/shardlru"
)

// Pages are built from rows that are cached too. When a row changes, so does every page
// that shows it.
func ExampleCache_RemoveTags() {
	ctx := context.Background()
	prices := map[string]int{"kettle": 30, "teapot": 18, "ladle": 5} // stands for the database
	shelves := map[string][]string{"/tea": {"kettle", "teapot"}, "/soup": {"ladle"}}

	type page struct {
		text     string
		products []string // the rows that it shows
	}
	rows := shardlru.Must(shardlru.New(shardlru.Config[string, int]{Capacity: 100_000}))
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, page]{
		Capacity: 10_000,
		Tags:     func(_ string, p page) []string { return p.products },
	}))

	loadRow := func(_ context.Context, product string) (int, error) { return prices[product], nil }
	loadPage := func(ctx context.Context, path string) (page, error) {
		var lines []string
		for _, product := range shelves[path] {
			price, err := rows.GetOrLoad(ctx, product, loadRow)
			if err != nil {
				return page{}, err
			}
			lines = append(lines, fmt.Sprint(product, " ", price))
		}
		return page{strings.Join(lines, ", "), shelves[path]}, nil
	}
	show := func(path string) {
		p, outcome, err := pages.Fetch(ctx, path, loadPage)
		fmt.Println(p.text, outcome, err)
	}
	show("/tea")
	show("/soup")

	prices["teapot"] = 15      // first the database,
	rows.Remove("teapot")      // then the cache that is read from,
	pages.RemoveTags("teapot") // and last the cache that is built from it

	show("/tea")
	show("/soup")
	// Output:
	// kettle 30, teapot 18 Loaded <nil>
	// ladle 5 Loaded <nil>
	// kettle 30, teapot 15 Loaded <nil>
	// ladle 5 Hit <nil>
}
