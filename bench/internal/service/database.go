package service

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// A database is the catalogue in a schema of its own.
type database struct {
	pool   *pgxpool.Pool
	admin  *pgx.Conn // for changes, so that they do not wait behind reads
	schema string
	meter
}

// A meter adds up the use of a database.
type meter struct {
	mu      sync.Mutex
	queries int64 // that have started
	running int
	busy    time.Duration // the time of all queries, up to asOf
	asOf    time.Time
}

// note is told that a query has started, or with -1 that one has ended. It returns the totals.
func (m *meter) note(change int) (queries int64, busy time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	m.busy += time.Duration(m.running) * now.Sub(m.asOf)
	m.queries, m.running, m.asOf = m.queries+int64(max(change, 0)), m.running+change, now
	return m.queries, m.busy
}

func (m *meter) usage() (queries int64, busy time.Duration) { return m.note(0) }

// openDatabase fills a new schema with products, and opens all of the pool's connections.
func openDatabase(ctx context.Context, url string, products []product) (_ *database, err error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	db := &database{schema: "shardlru_" + strings.ToLower(rand.Text())}
	config.MaxConns, config.ConnConfig.RuntimeParams["search_path"] = Connections, db.schema
	config.ConnConfig.RuntimeParams["plan_cache_mode"] = "force_generic_plan" // or each query is planned again
	if db.admin, err = pgx.ConnectConfig(ctx, config.ConnConfig); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, db.close())
		}
	}()
	if err := db.fill(ctx, products); err != nil {
		return nil, err
	}
	if db.pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	for range Connections {
		conn, err := db.pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		defer conn.Release()
	}
	return db, nil
}

func (db *database) fill(ctx context.Context, products []product) error {
	_, err := db.admin.Exec(ctx, fmt.Sprintf(`
		CREATE SCHEMA %s;
		CREATE TABLE parts (id int PRIMARY KEY, version bigint NOT NULL);
		INSERT INTO parts SELECT id, 0 FROM generate_series(0, %d) AS id;
		CREATE TABLE products (id int PRIMARY KEY, size int NOT NULL, work_ns bigint NOT NULL, parts int[] NOT NULL)`, db.schema, Parts-1))
	if err != nil {
		return err
	}
	rows := pgx.CopyFromSlice(len(products), func(id int) ([]any, error) {
		p := products[id]
		return []any{id, p.size, int64(p.work), p.parts[:]}, nil
	})
	if _, err := db.admin.CopyFrom(ctx, pgx.Identifier{"products"}, []string{"id", "size", "work_ns", "parts"}, rows); err != nil {
		return err
	}
	_, err = db.admin.Exec(ctx, "ANALYZE products, parts")
	return err
}

func (db *database) close() error {
	if db.pool != nil {
		db.pool.Close()
	}
	_, err := db.admin.Exec(context.Background(), "DROP SCHEMA IF EXISTS "+db.schema+" CASCADE")
	return errors.Join(err, db.admin.Close(context.Background()))
}

// pagesQuery sleeps once, for the query's own time and the work of all its rows. It sees the
// parts as they were when it began.
const pagesQuery = `
	WITH asked AS MATERIALIZED (SELECT * FROM products WHERE id = ANY($1)),
	     slept AS MATERIALIZED (SELECT pg_sleep(($2::bigint + sum(work_ns)) / 1e9) FROM asked)
	SELECT id, repeat('.', size)::bytea, work_ns, parts,
	       ARRAY(SELECT (SELECT version FROM parts WHERE parts.id = part) FROM unnest(asked.parts) AS part)
	FROM asked, slept`

// pages loads the pages of the products that exist. ctx ends only the wait for a connection.
// To cancel a query, pgx closes its connection, and a flood of new connections would
// make the caches that have no gate look worse than they are.
func (db *database) pages(ctx context.Context, ids []int) (map[int]*page, error) {
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Release()
	db.note(1)
	defer db.note(-1)

	rows, err := conn.Query(context.WithoutCancel(ctx), pagesQuery, ids, int64(QueryTime))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	pages := make(map[int]*page, len(ids))
	for rows.Next() {
		id, p := 0, new(page)
		if err := rows.Scan(&id, &p.body, (*int64)(&p.work), &p.parts, &p.versions); err != nil {
			return nil, err
		}
		pages[id] = p
	}
	return pages, rows.Err()
}

// change gives a part its next version. Only one goroutine may call it at a time.
func (db *database) change(ctx context.Context, part int32) (version int64, err error) {
	err = db.admin.QueryRow(context.WithoutCancel(ctx), "UPDATE parts SET version = version + 1 WHERE id = $1 RETURNING version", part).Scan(&version)
	return version, err
}
