package debugpage_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/debugpage"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func get(ctx context.Context, p *debugpage.Page, query string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	p.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/any/path?"+query, nil))
	return w
}

type figures struct {
	ID, Name, NoForecast string
	Stats                *shardlru.Stats
}

func read(t *testing.T, p *debugpage.Page) []figures {
	var reading struct{ Caches []figures }
	require.NoError(t, json.Unmarshal(get(t.Context(), p, "get=reading").Body.Bytes(), &reading))
	return reading.Caches
}

// pageOf returns a page with one cache, and the start of a query about that.
func pageOf(t *testing.T, cfg cachetest.Config, parseKey func(string) (int, error)) (*debugpage.Page, *cachetest.Cache, string) {
	p, c := new(debugpage.Page), cachetest.Build(t, cfg)
	debugpage.Add(p, "c", c, parseKey)
	return p, c, "cache=" + read(t, p)[0].ID
}

func TestCachesAreAddedReplacedAndRemoved(t *testing.T) {
	var p debugpage.Page
	p.Remove("none")
	require.Empty(t, read(t, &p))
	c := cachetest.Build(t, cachetest.Config{Capacity: 1})
	debugpage.Add(&p, "b", c, nil)
	debugpage.Add(&p, "a", c, nil)
	before := read(t, &p)
	require.Equal(t, []string{"a", "b"}, []string{before[0].Name, before[1].Name})

	debugpage.Add(&p, "a", c, nil)
	p.Remove("b")
	after := read(t, &p)
	require.Len(t, after, 1)
	require.NotEqual(t, before[0].ID, after[0].ID)
	require.Equal(t, http.StatusNotFound, get(t.Context(), &p, "get=key&cache="+before[1].ID).Code)
	require.PanicsWithValue(t, "debugpage: Add of a nil cache", func() { debugpage.Add[int, int](&p, "nil", nil, nil) })
}

func TestItSaysWhatIsOff(t *testing.T) {
	p, _, cache := pageOf(t, cachetest.Config{Capacity: 1}, nil)
	require.Nil(t, read(t, p)[0].Stats)
	require.Contains(t, read(t, p)[0].NoForecast, "Forecast is off")
	require.Contains(t, get(t.Context(), p, cache+"&get=hot&seconds=1").Body.String(), "RecordStats is off")
	require.Contains(t, get(t.Context(), p, cache+"&get=key&key=1").Body.String(), "without a parseKey")

	p, _, _ = pageOf(t, cachetest.Config{Capacity: shardlru.Unbounded, RecordStats: true, Forecast: true}, nil)
	require.NotNil(t, read(t, p)[0].Stats)
	require.Contains(t, read(t, p)[0].NoForecast, "unbounded")
}

func TestItOnlyReads(t *testing.T) {
	p, _, _ := pageOf(t, cachetest.Config{Capacity: 1}, nil)
	w := httptest.NewRecorder()
	p.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/", nil))
	require.Equal(t, http.StatusMethodNotAllowed, w.Code)
	require.Equal(t, http.StatusNotFound, get(t.Context(), p, "get=other").Code)
}

func TestANameCannotAddMarkup(t *testing.T) {
	p, c, _ := pageOf(t, cachetest.Config{Capacity: 1}, nil)
	tags := strings.Count(get(t.Context(), p, "").Body.String(), "<")
	debugpage.Add(p, "</script><!--<b>", c, nil)
	require.Equal(t, tags, strings.Count(get(t.Context(), p, "").Body.String(), "<"))
}

func TestAKeyIsDescribedAndNotUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := cachetest.Config{Capacity: 9, RecordStats: true, TTL: time.Hour, RefreshAfter: time.Minute, NotFoundTTL: time.Minute, ErrorTTL: time.Second}
		p, c, cache := pageOf(t, cfg, func(text string) (int, error) { return strconv.Atoi(text[:1] + text[1:]) })
		defer c.Close()
		c.Add(1, 12345)
		c.Add(2, 12345)
		cachetest.Elapse(time.Minute)
		c.AddWithTTL(0, 12345, shardlru.Forever)
		_, _ = c.GetOrLoad(t.Context(), 3, cachetest.Returning(0, shardlru.ErrNotFound))
		_, _ = c.GetOrLoad(t.Context(), 4, cachetest.Returning(0, errors.New(strings.Repeat("é", 1000))))
		for _, key := range []int{2, 5} {
			go func() {
				_, _ = c.GetOrLoad(t.Context(), key, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
			}()
		}
		synctest.Wait()
		stats := c.Stats()
		for key, want := range map[string]string{
			"0": "Cached and fresh, with a weight of 1.\nIt does not expire.\nIt goes stale in 1m0s.",
			"1": "Cached but stale, with a weight of 1.\nIt expires in 59m0s.",
			"2": "Cached but stale, with a weight of 1.\nIt expires in 59m0s.\nA loader is running for it.",
			"3": "Not cached. Its loader has said that it does not exist, and that is remembered.\nIt expires in 1m0s.",
			"4": "Not cached. This error is remembered: " + strings.Repeat("é", 250) + "…\nIt expires in 1s.",
			"5": "Not cached. A load is under way, and a lookup would wait for it.",
			"6": "Not cached. A lookup would start a load.",
			"x": "That is not a key of this cache: strconv.Atoi: parsing \"x\": invalid syntax\n",
			"":  "That is not a key of this cache: it caused a panic: runtime error: slice bounds out of range [:1] with length 0\n",
		} {
			w := get(t.Context(), p, cache+"&get=key&key="+url.QueryEscape(key))
			require.Equal(t, want, w.Body.String())
			require.Equal(t, "text/plain; charset=utf-8", w.Header().Get("Content-Type"))
		}
		require.Less(t, get(t.Context(), p, cache+"&get=key&key="+strings.Repeat("x", 10_000)).Body.Len(), 1000)
		require.Equal(t, stats, c.Stats())
	})
}

func TestASampleIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, c, cache := pageOf(t, cachetest.Config{Capacity: 1, RecordStats: true}, nil)
		sample, began := cache+"&get=hot&seconds=", time.Now()
		for _, seconds := range []string{"", "0", "-1", "61", "1e9", "NaN", "9223372036854775807"} {
			require.Equal(t, http.StatusBadRequest, get(t.Context(), p, sample+seconds).Code, seconds)
		}
		done := make(chan *httptest.ResponseRecorder)
		go func() { done <- get(t.Context(), p, sample+"60") }()
		synctest.Wait()
		require.Equal(t, http.StatusTooManyRequests, get(t.Context(), p, sample+"1").Code)
		for key := range 100 {
			c.Get(key % 99)
		}
		var hot struct{ Keys []shardlru.HotKey[string] }
		require.NoError(t, json.Unmarshal((<-done).Body.Bytes(), &hot))
		require.Len(t, hot.Keys, 20)
		require.Equal(t, shardlru.HotKey[string]{Key: "0", Misses: 2}, hot.Keys[0])

		leaving, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		get(leaving, p, sample+"60")
		require.Equal(t, 61*time.Second, time.Since(began), "it ends when the browser leaves")
	})
}

func TestASampleOutlastsTheServersWriteTimeout(t *testing.T) {
	p, _, cache := pageOf(t, cachetest.Config{Capacity: 1, RecordStats: true}, nil)
	server := httptest.NewUnstartedServer(p)
	server.Config.WriteTimeout = 1900 * time.Millisecond
	server.Start()
	defer server.Close()
	resp, err := server.Client().Get(server.URL + "?get=hot&seconds=2&" + cache)
	require.NoError(t, err)
	body, err := io.ReadAll(resp.Body)
	require.NoError(t, errors.Join(err, resp.Body.Close()))
	require.JSONEq(t, `{"Keys": null}`, string(body))
}

func TestKeysAreLegibleAndShort(t *testing.T) {
	pointer := &struct{ Secret string }{"value"}
	for key, want := range map[any]string{
		"two words": "two words", "": `""`, " a": `" a"`, "a\n\xff": `"a\n\xff"`,
		strings.Repeat("k", 1000):    strings.Repeat("k", 500) + "…",
		struct{ Shop, ID int }{1, 2}: "{Shop:1 ID:2}",
		pointer:                      fmt.Sprintf("%p", pointer),
		&url.URL{Path: "/named"}:     "/named",
		nil:                          "<nil>",
	} {
		require.Equal(t, want, debugpage.KeyText(key))
	}
}
