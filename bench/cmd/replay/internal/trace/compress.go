package trace

import (
	"bufio"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// decompress returns r's content, going by its first bytes. Compressed files that
// were joined end to end are read as one.
func decompress(r *bufio.Reader) (io.Reader, error) {
	start, err := r.Peek(10)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	has := func(at int, magic string) bool { return strings.HasPrefix(string(start[min(at, len(start)):]), magic) }
	switch {
	case has(0, "\x1f\x8b"):
		z, err := gzip.NewReader(r)
		if err != nil {
			return nil, damaged("gzip", err)
		}
		return decompressor{z, "gzip"}, nil
	case has(0, "\x28\xb5\x2f\xfd"), has(1, "\x2a\x4d\x18"): // pzstd starts with a skippable frame
		z, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1)) // it then has no goroutine to close
		if err != nil {
			return nil, err
		}
		return decompressor{z, "zstd"}, nil
	case has(0, "BZh") && has(4, "1AY&SY"):
		return decompressor{bzip2.NewReader(r), "bzip2"}, nil
	case has(0, "\xfd7zXZ"), has(0, "PK\x03\x04"), has(0, "\x04\x22\x4d\x18"):
		return nil, errors.New(`an xz, zip or lz4 file: unpack it into a pipe, and give "-" as the path`)
	}
	return r, nil
}

// A decompressor names its method in its errors.
type decompressor struct {
	io.Reader
	method string
}

func (d decompressor) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(d.method, err)
	}
	return n, err
}

func damaged(method string, err error) error { return fmt.Errorf("damaged %s file: %w", method, err) }
