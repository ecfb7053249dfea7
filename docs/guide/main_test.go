package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// This is the guide's first step.
func Example() {
	products := shardlru.Must(shardlru.New(shardlru.Config[string, Product]{
		Capacity: 10_000, // entries
		Policy:   shardlru.Adaptive(),
	}))
	products.Add("1", Product{Name: "kettle"})
	product, ok := products.Get("1")
	fmt.Println(product.Name, ok)
	// Output: kettle true
}

func TestShopShowsEachChangeAtOnce(t *testing.T) {
	s, err := newShop(newDatabase())
	require.NoError(t, err)
	defer func() { require.NoError(t, s.products.Shutdown(t.Context())) }()
	public, internal := s.routes()
	ask := func(mux *http.ServeMux, method, path string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(method, path, nil))
		return w
	}
	show := func(id string) string { return ask(public, "GET", "/products/"+id).Body.String() }

	assert.JSONEq(t, `{"Name": "kettle", "Brand": "copper", "Discount": 0}`, show("1"))
	assert.Contains(t, show("3"), "ladle")
	assert.Equal(t, http.StatusNotFound, ask(public, "GET", "/products/9").Code)

	ask(internal, "POST", "/sale/copper")
	assert.Contains(t, show("1"), `"Discount":20`)
	assert.True(t, s.products.Contains("3"), "it is of another brand")
	ask(internal, "POST", "/rename/3/spoon")
	assert.Contains(t, show("3"), "spoon")

	assert.Equal(t, http.StatusOK, ask(internal, "GET", "/debug/cache/").Code)
}
