package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
)

const (
	magic   = "SHARDLRU"
	version = 1
)

// ErrBad is wrapped by every error that the contents of a snapshot cause.
var ErrBad = errors.New("bad snapshot")

func bad(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBad, fmt.Errorf(format, args...))
}

// A checksum runs over all the lengths and payloads so far, so that a frame
// which is missing, repeated or out of place fails too.
type checksum uint32

func (c *checksum) add(p []byte) {
	*c = checksum(crc32.Update(uint32(*c), crc32.MakeTable(crc32.Castagnoli), p))
}

// A frameWriter writes the header, and then payloads with length and checksum.
type frameWriter struct {
	w   io.Writer
	buf []byte // not yet written
	sum checksum
}

func newFrameWriter(w io.Writer) *frameWriter {
	return &frameWriter{w: w, buf: binary.BigEndian.AppendUint32([]byte(magic), version)}
}

func (f *frameWriter) write(payload []byte) error {
	start := len(f.buf)
	f.buf = append(binary.BigEndian.AppendUint64(f.buf, uint64(len(payload))), payload...)
	f.sum.add(f.buf[start:])
	f.buf = binary.BigEndian.AppendUint32(f.buf, uint32(f.sum))
	n, err := f.w.Write(f.buf)
	if err == nil && n < len(f.buf) {
		err = io.ErrShortWrite
	}
	f.buf = f.buf[:0]
	return err
}

// A frameReader reads what a frameWriter wrote.
type frameReader struct {
	r      io.Reader
	buf    bytes.Buffer
	offset int64
	sum    checksum
}

// take appends n bytes to buf, which grows only as they arrive.
func (f *frameReader) take(n uint64) error {
	got, err := io.CopyN(&f.buf, f.r, int64(min(n, math.MaxInt64)))
	f.offset += got
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return bad("truncated at byte %d: %w", f.offset, io.ErrUnexpectedEOF)
	case err != nil:
		return err
	}
	return nil
}

func (f *frameReader) header() error {
	err := f.take(uint64(len(magic)) + 4)
	if start := f.buf.Bytes()[:min(f.buf.Len(), len(magic))]; string(start) != magic[:len(start)] {
		return bad("not a snapshot: it starts with %q, not %q", start, magic)
	}
	if err != nil {
		return err
	}
	switch v := binary.BigEndian.Uint32(f.buf.Bytes()[len(magic):]); {
	case v > version:
		return bad("version %d is newer than this release, which reads version %d", v, version)
	case v < version:
		return bad("there is no version %d", v)
	}
	return nil
}

// next returns a payload, which is good until the next call.
func (f *frameReader) next() ([]byte, error) {
	start := f.offset
	f.buf.Reset()
	if err := f.take(8); err != nil {
		return nil, err
	}
	if err := f.take(binary.BigEndian.Uint64(f.buf.Bytes())); err != nil {
		return nil, err
	}
	end := f.buf.Len()
	if err := f.take(4); err != nil {
		return nil, err
	}
	frame := f.buf.Bytes()
	if f.sum.add(frame[:end]); uint32(f.sum) != binary.BigEndian.Uint32(frame[end:]) {
		return nil, bad("wrong checksum for bytes %d to %d", start, f.offset)
	}
	return frame[8:end], nil
}

// end checks that nothing is left.
func (f *frameReader) end() error {
	switch n, err := io.CopyN(io.Discard, f.r, 1); {
	case n > 0:
		return bad("data after its end, at byte %d", f.offset)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return bad("truncated at byte %d: %w", f.offset, err)
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}
