package service

import (
	"context"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/service/postgres"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// memoryStore is a database that answers at once, and whose parts do not change.
type memoryStore struct {
	store
	products []product
	asked    []int
}

func (db *memoryStore) pages(_ context.Context, ids []int) (map[int]*page, error) {
	db.asked = append(db.asked, ids...)
	return map[int]*page{ids[0]: db.products[ids[0]].page()}, nil
}

func TestEveryContenderCachesRemovesAndIsCaughtWhenStale(t *testing.T) {
	products, seen := newProducts(false, DearWork), map[string]bool{}
	for _, s := range Scenarios {
		for _, contender := range s.Contenders {
			if seen[contender.Label] {
				continue
			}
			seen[contender.Label] = true
			t.Run(contender.Label, func(t *testing.T) {
				db := &memoryStore{products: products}
				c, err := contender.open(&source{db: db, products: products, memory: Memory, refreshAfter: RefreshAfter, open: t.Context()})
				require.NoError(t, err)
				if c.close != nil {
					defer c.close()
				}
				site := newSite(c, products)
				defer site.close()
				isStale := func(id int) bool {
					a, err := site.ask(t.Context(), id, time.Now().Add(time.Minute)) // the machine may be busy
					require.NoError(t, err)
					require.Less(t, a.took, Patience)
					return a.stale
				}
				require.False(t, isStale(7))
				site.told[products[7].parts[1]].Store(1)
				require.True(t, isStale(7))
				require.Equal(t, []int{7}, db.asked)

				if c.removeTagged != nil {
					c.removeTagged(products[7].parts[1])
				} else {
					c.remove(7)
				}
				isStale(7)
				require.Equal(t, []int{7, 7}, db.asked)
			})
		}
	}
}

func TestProductsHaveTheStatedMeans(t *testing.T) {
	var size, work float64
	for _, p := range newProducts(false, DearWork) {
		size, work = size+float64(p.size), work+float64(p.work)
	}
	require.InEpsilon(t, MeanSize, size/Products, 0.02)
	require.InEpsilon(t, float64(MeanWork), work/Products, 0.02)
}

func TestTallyCountsOnlyAnswersInTime(t *testing.T) {
	tally := tally{length: 2 * time.Second, queries: 50, busy: Connections * time.Second}
	tally.add(answer{took: Patience})
	for i := range 199 {
		tally.add(answer{took: time.Duration(i), stale: i < 3})
	}
	require.Equal(t, Result{Demand: 100, Served: 99.5, P99: 198, Stale: 3, Queries: 25, Busy: 0.5}, tally.result())
}

func TestDatabaseHasTheCatalogueAndLeavesNothingBehind(t *testing.T) {
	if os.Getenv("SHARDLRU_REQUIRE_POSTGRES") == "" {
		t.Skip("set SHARDLRU_REQUIRE_POSTGRES to run it")
	}
	server, err := postgres.Start(t.Context())
	require.NoError(t, err)
	defer func() { require.NoError(t, server.Close()) }()
	products := newProducts(false, DearWork)
	db, err := openDatabase(t.Context(), server.URL, products)
	require.NoError(t, err)

	dear := slices.IndexFunc(products, func(p product) bool { return p.work == DearWork })
	want := map[int]*page{dear: products[dear].page(), 100: products[100].page()}
	want[dear].versions[2], err = db.change(t.Context(), products[dear].parts[2])
	require.NoError(t, err)
	pages, err := db.pages(t.Context(), []int{dear, 100, Products})
	require.NoError(t, err)
	for _, p := range pages {
		clear(p.body)
	}
	require.Equal(t, want, pages)
	require.EqualValues(t, 1, pages[dear].versions[2])
	queries, busy := db.usage()
	require.EqualValues(t, 1, queries)
	require.GreaterOrEqual(t, busy, QueryTime+DearWork+products[100].work)

	require.NoError(t, db.close())
	conn, err := pgx.Connect(t.Context(), server.URL)
	require.NoError(t, err)
	var schemas int
	require.NoError(t, conn.QueryRow(t.Context(), "SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'shardlru%'").Scan(&schemas))
	require.Zero(t, schemas)
	require.NoError(t, conn.Close(t.Context()))
}
