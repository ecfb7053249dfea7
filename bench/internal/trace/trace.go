// Package trace reads logs of cache requests.
//
// A file's extension gives its format, and may be followed by .gz:
//
//	.txt        one key a line
//	.csv, .tsv  a header that names a key column, and maybe a size column
//	.arc        "start count ..." on each line: keys start to start+count-1
//	.be32       big-endian 32-bit keys
package trace

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Trace is a sequence of requests for objects, which are numbered from 0 in
// order of first request.
type Trace struct {
	Name     string   // the file's name without its extensions
	Requests []uint32 // each is below Objects
	Objects  int
	Sizes    []int64 // by object, each at least 1; nil if the file gives none

	keys []uint32 // by object, its key's number; nil if no key has two sizes
}

// Weighted reports whether the objects have sizes.
func (t *Trace) Weighted() bool { return t.Sizes != nil }

// Size returns an object's size, which is 1 in a trace without sizes.
func (t *Trace) Size(object uint32) int64 {
	if !t.Weighted() {
		return 1
	}
	return t.Sizes[object]
}

// Footprint returns the capacity that holds every object at once.
func (t *Trace) Footprint() int64 {
	var total int64
	for object := range uint32(t.Objects) {
		total += t.Size(object)
	}
	return total
}

// WithoutSizes returns the same requests with one object for each key.
func (t *Trace) WithoutSizes() *Trace {
	plain := &Trace{Name: t.Name, Requests: t.Requests, Objects: t.Objects}
	if t.keys != nil {
		plain.Requests, plain.Objects = make([]uint32, len(t.Requests)), int(slices.Max(t.keys))+1
		for i, object := range t.Requests {
			plain.Requests[i] = t.keys[object]
		}
	}
	return plain
}

// request appends a request for key, and numbers the key if it is new to seen.
func request[K comparable](t *Trace, seen map[K]uint32, key K) (isNew bool) {
	object, ok := seen[key]
	if !ok {
		object = uint32(t.Objects)
		seen[key] = object
		t.Objects++
	}
	t.Requests = append(t.Requests, object)
	return !ok
}

var parsers = map[string]func(*Trace, []byte) error{
	".txt":  parseKeys,
	".csv":  parseTable,
	".tsv":  parseTable,
	".arc":  parseRanges,
	".be32": parseBinary,
}

// Read reads a whole trace. An error starts with the path and, if one line is
// at fault, its number.
func Read(path string) (*Trace, error) {
	name, format, zipped := splitName(path)
	parse, ok := parsers[format]
	if !ok {
		return nil, fmt.Errorf("%s: unknown format: the name must end in .txt, .csv, .tsv, .arc or .be32, and then maybe .gz", path)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// Any bytes can start a binary trace, so there only the name tells.
	if zipped || format != ".be32" && bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		if data, err = gunzip(data); err != nil {
			return nil, fmt.Errorf("%s: damaged gzip file: %w", path, err)
		}
	}
	t := &Trace{Name: name}
	var at *lineError
	switch err := parse(t, data); {
	case errors.As(err, &at):
		return nil, fmt.Errorf("%s:%d: %w", path, at.line, at.err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case len(t.Requests) == 0:
		return nil, fmt.Errorf("%s: no requests", path)
	}
	return t, nil
}

// splitName splits "logs/Web.CSV.gz" into "Web", ".csv" and true.
func splitName(path string) (name, format string, zipped bool) {
	name = filepath.Base(path)
	if zipped = strings.EqualFold(filepath.Ext(name), ".gz"); zipped {
		name = name[:len(name)-len(".gz")]
	}
	format = filepath.Ext(name)
	return strings.TrimSuffix(name, format), strings.ToLower(format), zipped
}

func gunzip(data []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}
