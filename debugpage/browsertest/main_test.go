package browsertest

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

var screenshots = flag.String("screenshots", "", "a directory in which to save pictures of the page")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

// A tab is a browser that shows a page. Its methods fail the test on an error.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// open serves page on loopback, under a prefix that it strips, and starts a browser on it.
func open(t *testing.T, page http.Handler) *tab {
	mux := http.NewServeMux()
	mux.Handle("/admin/caches/", http.StripPrefix("/admin/caches", page))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	path, err := exec.LookPath("chromium")
	require.NoError(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it does not start as root otherwise
		// These keep the browser from reaching for anything but the test's server.
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stopWaiting := context.WithTimeout(context.Background(), 3*patience)
	t.Cleanup(stopWaiting)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		if thrown, ok := event.(*runtime.EventExceptionThrown); ok {
			t.Errorf("the page's script failed: %+v", thrown.ExceptionDetails.Exception)
		}
	}))
	t.Cleanup(closeTab)

	b := &tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 700), chromedp.Navigate(server.URL+"/admin/caches/"))
	b.await("#status", "^Live")
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	require.NoError(b.t, err)
	return result
}

// count returns how many of the elements that match selector are visible.
func (b *tab) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, `[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).length`, selector)
}

// await waits until the visible text of the elements that match selector matches pattern.
func (b *tab) await(selector, pattern string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		text := evaluate[string](b, `[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).map((e) => e.innerText).join("\n")`, selector)
		if regexp.MustCompile(pattern).MatchString(text) {
			return
		}
		require.True(b.t, time.Now().Before(deadline), "%s should match %s, but is %q", selector, pattern, text)
	}
}

func (b *tab) lookUp(key string) {
	b.t.Helper()
	evaluate[string](b, `document.querySelector(".lookup input").value = ""`)
	b.do(chromedp.SendKeys(chromedp.CSS(".lookup input"), key), chromedp.Click(chromedp.CSS(".lookup button")))
}

// look checks the layout on a phone and on a desktop, and may save a picture of each.
func (b *tab) look(name string) {
	b.t.Helper()
	for _, width := range []int64{360, 1280} {
		b.do(chromedp.EmulateViewport(width, 700))
		evaluate[bool](b, `new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(() => drawn(true))))`)
		require.Zero(b.t, evaluate[int](b, `document.documentElement.scrollWidth - document.documentElement.clientWidth`), "it scrolls sideways at %d", width)
		require.NotRegexp(b.t, "NaN|undefined|Infinity|∞", evaluate[string](b, `document.querySelector("main").innerHTML`))
		if *screenshots != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			require.NoError(b.t, err)
			require.NoError(b.t, os.MkdirAll(*screenshots, 0o755))
			require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", name, width)), picture, 0o644))
		}
	}
}
