package memory_test

import (
	"bytes"
	"context"
	"crypto/elliptic"
	"database/sql"
	"database/sql/driver"
	"embed"
	"errors"
	"go/token"
	"html/template"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/memory"
)

// database is the least that package sql takes for a driver.
type database struct{ driver.Conn }

func (d database) Connect(context.Context) (driver.Conn, error) { return d, nil }
func (database) Driver() driver.Driver                          { return nil }
func (database) Close() error                                   { return nil }

// An inUse is a value that a server may cache or point to, and a use of it that is safe for
// any number of goroutines.
type inUse struct {
	value any
	use   func() error
}

func clientsInUse(t *testing.T) map[string]inUse {
	server := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(server.Close)
	client, db := server.Client(), sql.OpenDB(database{})
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	file, err := os.Create(filepath.Join(t.TempDir(), "file"))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, file.Close()) })
	logger, files := slog.New(slog.NewTextHandler(new(bytes.Buffer), nil)), token.NewFileSet()
	var response atomic.Pointer[http.Response]
	get := func() error {
		r, err := client.Get(server.URL)
		if err != nil {
			return err
		}
		response.Store(r)
		_, err = io.Copy(io.Discard, r.Body)
		return errors.Join(err, r.Body.Close())
	}
	return map[string]inUse{
		"HTTP":     {[]any{client, &response}, get},
		"database": {db, func() error { return db.PingContext(t.Context()) }},
		"file":     {file, func() error { _, err := file.WriteString("x"); return err }},
		"logger":   {logger, func() error { logger.Info("x"); return nil }},
		"file set": {files, func() error { files.AddFile("x", -1, 1); return nil }},
	}
}

// lazyValues change at their first use.
var lazyValues = map[string]func() inUse{
	"html/template": func() inUse {
		page := template.Must(template.New("page").Parse(`<a href="{{.}}">{{template "b" .}}</a>{{define "b"}}{{.}}{{end}}`))
		return inUse{page, func() error { return page.Execute(io.Discard, "x") }}
	},
	"replacer": func() inUse {
		r := strings.NewReplacer("ab", "c", "d", "ef")
		return inUse{r, func() error { _, err := r.WriteString(io.Discard, "abd"); return err }}
	},
	"regexp": func() inUse {
		r := regexp.MustCompile(`a+(b|c)`)
		return inUse{r, func() error { r.FindString("aab"); return nil }}
	},
	"timer": func() inUse {
		timer := time.NewTimer(0)
		return inUse{timer, func() error { timer.Reset(0); return nil }}
	},
}

func TestSizeDoesNotRaceWithValuesInUse(t *testing.T) {
	for name, c := range clientsInUse(t) {
		t.Run(name, func(t *testing.T) {
			whileRunning(t, func(int) { assert.NoError(t, c.use()) }, func() { assert.Less(t, memory.Size(c.value), int64(4*kib)) })
		})
	}
	for name, build := range lazyValues {
		t.Run(name, func(t *testing.T) {
			for range 10 {
				c := build()
				want := memory.Size(c.value)
				var user sync.WaitGroup
				user.Go(func() { assert.NoError(t, c.use()) })
				assert.Equal(t, want, memory.Size(c.value))
				user.Wait()
				assert.Equal(t, want, memory.Size(c.value))
			}
		})
	}
}

type report struct{ text strings.Builder }

//go:noinline
func writeReport() report {
	var r report
	r.text.WriteString("The builder's address is now on this stack.")
	return r
}

func TestSizeIgnoresTheAddressOfABuilder(t *testing.T) {
	assert.EqualValues(t, 48, memory.Size(writeReport()))

	// A dead frame holds anything at all. A live builder that has grown shows the same fault for sure.
	original := new(report)
	original.text.WriteString("x")
	copied := *original
	original.text.Grow(100 * kib)
	assert.EqualValues(t, 8, memory.Size(copied))
}

// This is what cgo makes of a struct.
type _Ctype_struct_list struct{ next *_Ctype_struct_list } //nolint:revive // cgo chooses the name

func TestSizeDoesNotFollowCPointers(t *testing.T) {
	type list _Ctype_struct_list
	long := &_Ctype_struct_list{&_Ctype_struct_list{new(_Ctype_struct_list)}}
	assert.EqualValues(t, 8, memory.Size(long))
	assert.EqualValues(t, 8, memory.Size(list{long}))
}

func TestSizeSurvivesPointersThatLeadNowhere(t *testing.T) {
	type overlay struct{ next *overlay }
	const unmapped = 1 << 15
	for _, address := range []uintptr{1, ^uintptr(0), unmapped, unmapped + 1} {
		raw := &[1]uintptr{address} // the collector does not look here, as in C memory
		requireSize(t, kib, []any{block(), (*overlay)(unsafe.Pointer(raw))})
	}
	assert.False(t, debug.SetPanicOnFault(false), "the caller's setting is restored")
}

// A traced is an error with a stack trace.
type traced struct{ frames []runtime.Frame }

func callers() (frames []runtime.Frame) {
	var pcs [8]uintptr
	for all, more := runtime.CallersFrames(pcs[:runtime.Callers(0, pcs[:])]), true; more; {
		var frame runtime.Frame
		frame, more = all.Next()
		frames = append(frames, frame)
	}
	return frames
}

//go:embed size.go
var embedded embed.FS

func TestSizeLeavesOutTheTablesOfTheProcess(t *testing.T) {
	type frame runtime.Frame
	iterator := reflect.ValueOf(map[int][]byte{0: block()}).MapRange()
	iterator.Next()
	assert.Zero(t, memory.Size(frame(callers()[0])))
	assert.Zero(t, memory.Size(embedded))
	assert.Zero(t, memory.Size(elliptic.P256()))
	assert.Zero(t, memory.Size(slog.GroupValue(make([]slog.Attr, 0, 1)...)))
	assert.Less(t, memory.Size(iterator), int64(2*kib))
}
