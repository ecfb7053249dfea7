// Package debugpage serves a web page that shows what caches are doing now. It is to caches
// what net/http/pprof is to profiles.
//
// For each cache the page draws the hit ratio, the loads and why entries leave, over the minutes
// that it has been open, and the forecast for that time. It can sample the hot keys, and look one
// key up.
//
// The page shows keys and the errors of loaders, and asks for no password, so it belongs on an
// internal port. It only reads, never shows a value, and loads nothing from elsewhere. The browser
// keeps the history, so nothing runs while nobody looks.
package debugpage

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/shardlru/shardlru"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
	//go:embed chart.js
	chartJS string
)

// A Page is an [http.Handler] that shows the caches which [Add] has given it. It may be served
// under any path. The zero Page is ready, and it is safe for concurrent use.
type Page struct {
	mu     sync.Mutex
	caches map[string]*cache
}

// Add shows c on the page, in place of any other cache of that name. The page keeps c alive
// until [Page.Remove].
//
// parseKey turns what an operator types into a key, and its error is shown as it is. If it is
// nil, the page cannot look up a key of c.
func Add[K comparable, V any](p *Page, name string, c *shardlru.Cache[K, V], parseKey func(string) (K, error)) {
	if c == nil {
		panic("debugpage: Add of a nil cache")
	}
	added := newCache(name, c, parseKey)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.caches == nil {
		p.caches = map[string]*cache{}
	}
	p.caches[name] = added
}

// Remove takes the cache of that name off the page, if there is one.
func (p *Page) Remove(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.caches, name)
}

// all returns the caches, by name.
func (p *Page) all() []*cache {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.SortedFunc(maps.Values(p.caches), func(a, b *cache) int { return strings.Compare(a.name, b.name) })
}

// ServeHTTP serves the page. Its script asks for all else at the same path, with a query.
func (p *Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		h.Set("Allow", "GET, HEAD")
		http.Error(w, "This page only reads.", http.StatusMethodNotAllowed)
		return
	}
	switch r.URL.Query().Get("get") {
	case "":
		// Marshal escapes <, > and &, so no name can end the element that holds the first reading.
		send(w, "text/html", strings.Replace(pageHTML, "{{reading}}", toJSON(p.read()), 1))
	case "style":
		send(w, "text/css", pageCSS)
	case "script":
		send(w, "text/javascript", chartJS+pageJS)
	case "reading":
		send(w, "application/json", toJSON(p.read()))
	case "hot":
		p.serveCache(w, r, serveHotKeys)
	case "key":
		p.serveCache(w, r, serveKey)
	default:
		http.Error(w, "The page has no such part.", http.StatusNotFound)
	}
}

// A reading is the figures of all caches at one moment.
type reading struct {
	Time   int64 // in Unix milliseconds
	Caches []figures
}

func (p *Page) read() reading {
	r := reading{Time: time.Now().UnixMilli(), Caches: []figures{}}
	for _, c := range p.all() {
		r.Caches = append(r.Caches, c.read())
	}
	return r
}

// serveCache passes on a request about one cache, which it names by its ID.
func (p *Page) serveCache(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter, *http.Request, *cache)) {
	id := r.URL.Query().Get("cache")
	for _, c := range p.all() {
		if c.id == id {
			serve(w, r, c)
			return
		}
	}
	http.Error(w, "This cache is no longer on the page.", http.StatusNotFound)
}

func send(w http.ResponseWriter, mediaType, body string) {
	w.Header().Set("Content-Type", mediaType+"; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = fmt.Fprint(w, body) // the browser may have left
}

func toJSON(value any) string {
	data, _ := json.Marshal(value) // it is only strings and finite numbers
	return string(data)
}
