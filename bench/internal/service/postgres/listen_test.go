package postgres

import (
	"context"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A shop is one process of the fleet in docs/invalidation.md. A page is the names of its products.
type shop struct {
	rows, pages *shardlru.Cache[string, []string]
}

func (s *shop) listen(ctx context.Context, url string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "LISTEN products"); err != nil {
		return err
	}
	s.rows.Clear() // for the changes that were made while nobody listened
	s.pages.Clear()
	for {
		change, err := conn.WaitForNotification(ctx)
		if err != nil {
			return err
		}
		s.rows.Remove(change.Payload)
		s.pages.RemoveTags(change.Payload)
	}
}

func TestTheManualsFleetHearsOfEveryChange(t *testing.T) {
	if os.Getenv("SHARDLRU_REQUIRE_POSTGRES") == "" {
		t.Skip("set SHARDLRU_REQUIRE_POSTGRES to run it")
	}
	server, err := Start(t.Context())
	require.NoError(t, err)
	defer func() { require.NoError(t, server.Close()) }()
	db, err := pgx.Connect(t.Context(), server.URL)
	require.NoError(t, err)
	defer func() { _ = db.Close(t.Context()) }()
	manual, err := os.ReadFile("../../../../docs/invalidation.md")
	require.NoError(t, err)
	_, err = db.Exec(t.Context(), "CREATE TABLE products (name text);"+string(regexp.MustCompile("(?s)```sql(.*?)```").FindSubmatch(manual)[1]))
	require.NoError(t, err)

	cfg := shardlru.Config[string, []string]{Capacity: 10, Tags: func(_ string, products []string) []string { return products }}
	s := &shop{shardlru.Must(shardlru.New(cfg)), shardlru.Must(shardlru.New(cfg))}
	show := func(product string) {
		s.rows.Add(product, nil)
		s.pages.Add("/"+product, []string{product})
	}
	awaitLen := func(n int) {
		require.Eventually(t, func() bool { return s.rows.Len() == n && s.pages.Len() == n }, time.Minute, time.Millisecond)
	}
	show("changed while nobody listened")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- s.listen(ctx, server.URL) }()
	awaitLen(0)

	show("ladle")
	for _, change := range []struct {
		sql      string
		products []string
	}{
		{"INSERT INTO products VALUES ('kettle')", []string{"kettle"}},
		{"UPDATE products SET name = 'teapot'", []string{"kettle", "teapot"}},
		{"DELETE FROM products", []string{"teapot"}},
	} {
		for _, product := range change.products {
			show(product)
		}
		_, err := db.Exec(t.Context(), change.sql)
		require.NoError(t, err)
		awaitLen(1)
	}
	require.True(t, s.pages.Contains("/ladle"))
	cancel()
	require.ErrorIs(t, <-ended, context.Canceled)
}
