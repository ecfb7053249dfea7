package debugpage

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/shardlru/shardlru"
)

// This file answers the requests that involve keys: for the hot ones, and for the state of one.

const (
	maxSampleSeconds = 60
	hotKeysShown     = 20
	maxTextBytes     = 500 // of a key or an error
)

// serveHotKeys samples until the time is up or the browser leaves.
func serveHotKeys(w http.ResponseWriter, r *http.Request, c *cache) {
	seconds, err := strconv.Atoi(r.URL.Query().Get("seconds"))
	switch {
	case err != nil || seconds < 1 || seconds > maxSampleSeconds:
		http.Error(w, fmt.Sprintf("A sample must last a whole number of seconds, from 1 to %d.", maxSampleSeconds), http.StatusBadRequest)
		return
	case !c.recordsStats:
		http.Error(w, "RecordStats is off, so there are no hot keys.", http.StatusConflict)
		return
	case !c.sampling.CompareAndSwap(false, true): // each sample slows the lookups a little
		http.Error(w, "Another sample of this cache is running. Try again when it has ended.", http.StatusTooManyRequests)
		return
	}
	defer c.sampling.Store(false)
	duration := time.Duration(seconds) * time.Second
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.WriteTimeout > 0 {
		// If this is not supported, a sample that is shorter than the timeout still works.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(duration + server.WriteTimeout))
	}
	ctx, cancel := context.WithTimeout(r.Context(), duration)
	defer cancel()
	send(w, "application/json", toJSON(struct{ Keys []shardlru.HotKey[string] }{c.hotKeys(ctx, hotKeysShown)}))
}

// serveKey answers with plain sentences, one to a line.
func serveKey(w http.ResponseWriter, r *http.Request, c *cache) {
	if c.inspect == nil {
		http.Error(w, "This cache was added without a parseKey, so its keys cannot be looked up.", http.StatusConflict)
		return
	}
	info, err := c.inspectSafely(r.URL.Query().Get("key"))
	if err != nil {
		http.Error(w, "That is not a key of this cache: "+clip(fmt.Sprint(err)), http.StatusBadRequest)
		return
	}
	send(w, "text/plain", strings.Join(describe(info), "\n"))
}

// inspectSafely allows for a parseKey that was written with only good input in mind.
func (c *cache) inspectSafely(key string) (_ shardlru.Info, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("it caused a panic: %v", value)
		}
	}()
	return c.inspect(key)
}

func describe(info shardlru.Info) (lines []string) {
	expires := when("It expires in %v.", "It does not expire.", info.ExpiresIn)
	switch info.Outcome {
	case shardlru.Hit:
		lines = []string{fmt.Sprintf("Cached and fresh, with a weight of %d.", info.Weight), expires, when("It goes stale in %v.", "It does not go stale.", info.StaleIn)}
	case shardlru.Stale:
		lines = []string{fmt.Sprintf("Cached but stale, with a weight of %d.", info.Weight), expires}
	case shardlru.Remembered:
		lines = []string{"Not cached. This error is remembered: " + clip(fmt.Sprint(info.Err)), expires}
		if info.Err == shardlru.ErrNotFound { //nolint:errorlint // a failure may wrap it
			lines[0] = "Not cached. Its loader has said that it does not exist, and that is remembered."
		}
	case shardlru.Joined:
		return []string{"Not cached. A load is under way, and a lookup would wait for it."}
	default:
		lines = []string{"Not cached. A lookup would start a load."}
	}
	if info.Loading {
		lines = append(lines, "A loader is running for it.")
	}
	return lines
}

func when(format, never string, d time.Duration) string {
	switch {
	case d == shardlru.Forever:
		return never
	case d > 10*time.Second:
		d = d.Round(time.Second)
	case d > time.Millisecond:
		d = d.Round(time.Millisecond)
	}
	return fmt.Sprintf(format, d)
}

// keyText returns a key as people would write it. It is quoted if it would not be legible.
func keyText(key any) string {
	format := "%+v"
	if _, named := key.(fmt.Stringer); !named && reflect.ValueOf(key).Kind() == reflect.Pointer {
		format = "%p" // what it points to may be changing, and may be a value
	}
	text := clip(fmt.Sprintf(format, key))
	illegible := func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }
	if text == "" || text != strings.TrimSpace(text) || strings.ContainsFunc(text, illegible) {
		return strconv.Quote(text)
	}
	return text
}

// clip cuts text before the first character that starts past maxTextBytes.
func clip(text string) string {
	for i := range text {
		if i >= maxTextBytes {
			return text[:i] + "…"
		}
	}
	return text
}
