package browsertest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/debugpage"
)

type (
	cache  = shardlru.Cache[string, string]
	config = shardlru.Config[string, string]
)

const secret = "a secret value"

func add(t *testing.T, p *debugpage.Page, name string, cfg config) *cache {
	c := shardlru.Must(shardlru.New(cfg))
	t.Cleanup(c.Close)
	debugpage.Add(p, name, c, func(key string) (string, error) {
		if strings.HasPrefix(key, "!") {
			return "", errors.New("no key starts as " + key)
		}
		return key, nil
	})
	return c
}

// drive calls step up to 4,000 times a second, until the test ends.
func drive(t *testing.T, step func(rng *rand.Rand)) {
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() {
		for rng := rand.New(rand.NewPCG(1, 2)); t.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
			for range 40 {
				step(rng)
			}
		}
	})
}

func TestAnEmptyPageFollowsTheCachesThatComeAndGo(t *testing.T) {
	var p debugpage.Page
	b := open(t, &p)
	b.await("#empty", "No cache is on this page")
	b.look("empty")

	add(t, &p, "idle", config{Capacity: 100, RecordStats: true, Forecast: true})
	b.await(".summary", "^0 entries.*no lookups yet$")
	b.await(".verdict", "too soon to tell")
	b.do(chromedp.Click(chromedp.CSS(".hot button")))
	b.await(".hot .answer", "No key was looked up")

	debugpage.Add(&p, "bare", shardlru.Must(shardlru.New(config{Capacity: shardlru.Unbounded})), nil)
	b.await("section:first-child", "(?s)^bare.*unbounded.*RecordStats is off.*Forecast is off.*parseKey")
	require.Zero(t, b.count("section:first-child :is(svg, button), #empty"))
	b.look("idle")

	p.Remove("idle")
	b.await("h2", "^bare$")
	require.Zero(t, b.count("#overview"))
}

func TestABusyCacheShowsWhatIsWrongNow(t *testing.T) {
	var p debugpage.Page
	c := add(t, &p, "users", config{Capacity: 500, RecordStats: true, Forecast: true, TTL: time.Hour})
	for i := range 500_000 { // a quiet day
		c.GetOrAdd(strconv.Itoa(i%500), secret)
	}
	b := open(t, &p)
	drive(t, func(rng *rand.Rand) { // the working set has doubled
		_, _ = c.GetOrLoad(t.Context(), strconv.Itoa(rng.IntN(1000)), func(context.Context, string) (string, error) { return secret, nil })
		if rng.IntN(100) == 0 {
			c.Get("always missing")
			c.Remove(strconv.Itoa(rng.IntN(1000)))
		}
	})
	for i := range 3 {
		go func() {
			_, _ = c.GetOrLoad(t.Context(), fmt.Sprint("hung ", i), func(ctx context.Context, _ string) (string, error) { <-ctx.Done(); return "", ctx.Err() })
		}()
	}
	b.await(".verdict", `^More room would help. Twice the capacity would have hit 9\d.\d% instead of (4[6-9]|5[0-3]).\d%`)
	require.Greater(t, c.Forecast()[2].HitRatio, 0.7, "the lifetime forecast has not noticed")
	b.await(".legend", `(?s)^hits (4[6-9]|5[0-3]).*all [1-9].*running 3.*evicted [1-9].*removed [1-9]`)
	require.Equal(t, 5, b.count(".forecast circle"))
	require.Contains(t, evaluate[string](b, `document.querySelector(".charts path.blue").getAttribute("d")`), "M")

	b.do(chromedp.Click(chromedp.CSS(".hot button")))
	b.await(".hot tbody tr:first-child", `^always missing\s+0\s+[1-9]`)
	b.lookUp("hung 1")
	b.await(".lookup .answer", "A load is under way")
	b.look("busy")
	require.NotContains(t, evaluate[string](b, `document.documentElement.outerHTML`), secret)
	require.True(t, evaluate[bool](b, `performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.href + "?"))`))
}

func TestMarkupStaysText(t *testing.T) {
	const markup = `</script><img src=x onerror="document.title='run'"><b>&amp;"'#`
	var p debugpage.Page
	c := add(t, &p, markup, config{Capacity: 10, RecordStats: true, ErrorTTL: time.Hour})
	add(t, &p, "long"+strings.Repeat("name", 100), config{Capacity: 10})
	drive(t, func(*rand.Rand) {
		_, _ = c.GetOrLoad(t.Context(), markup, func(context.Context, string) (string, error) { return "", errors.New(markup) })
		c.Get(strings.Repeat("key", 1000))
	})
	b, text := open(t, &p), regexp.QuoteMeta(markup)
	b.await("h2", "^"+text)
	b.await("#overview a", "^"+text)
	b.do(chromedp.Click(chromedp.CSS(".hot button")))
	b.await(".hot .answer", text)
	b.lookUp("!" + markup)
	b.await(".lookup .answer", "^That is not a key of this cache: no key starts as !"+text)
	b.lookUp(markup)
	b.await(".lookup .answer", "This error is remembered: "+text)
	require.Zero(t, evaluate[int](b, `document.querySelectorAll("img, b").length`))
	require.Equal(t, "Caches", evaluate[string](b, `document.title`))
	b.look("markup")
}

func TestTwentyCachesHaveAnOverview(t *testing.T) {
	var p debugpage.Page
	var caches []*cache
	for i := range 20 {
		caches = append(caches, add(t, &p, fmt.Sprintf("cache-%02d", i), config{Capacity: 20, RecordStats: true, Forecast: true}))
	}
	b := open(t, &p)
	drive(t, func(rng *rand.Rand) {
		i := rng.IntN(20)
		caches[i].GetOrAdd(strconv.Itoa(rng.IntN(10+4*i)), secret)
	})
	b.await("#overview tbody tr:first-child", `^cache-00\s+(9\d|100).\d%\s+[1-9]\S*\s+0\s+50.0%`)
	b.await("section:first-child .verdict", "^More room would not help")
	b.await("section:last-child .verdict", "ore room would help")
	require.Equal(t, 20, b.count("#overview tbody tr"))
	b.look("twenty")
	b.do(chromedp.EmulateViewport(360, 700))
	require.Less(t, evaluate[int](b, `document.querySelector("#overview").offsetHeight`), 700, "it fits on a phone")
	b.do(chromedp.Click(chromedp.CSS("#overview tr:last-child a")))
	b.await(":target h2", "^cache-19$")
}

func TestThePageOutlivesARestartOfTheServer(t *testing.T) {
	var serving atomic.Pointer[debugpage.Page]
	start := func(lookups int) {
		p := new(debugpage.Page)
		c := add(t, p, "c", config{Capacity: 10, RecordStats: true})
		for range lookups {
			c.GetOrAdd("k", secret)
		}
		serving.Store(p)
	}
	start(1000)
	b := open(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p := serving.Load()
		if p == nil {
			panic(http.ErrAbortHandler)
		}
		p.ServeHTTP(w, r)
	}))
	serving.Store(nil)
	b.await("#status", "These figures are old.*does not answer")
	start(2)
	b.await(".summary", "^1 entry.* 0 lookups a second · 50.0% hits")
	b.await("#status", "^Live")
}
