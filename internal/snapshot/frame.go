package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

const (
	magic   = "SHARDLRU"
	version = 1

	// maxPayload is the most that gob decodes at once: 8 GiB, or 1 on 32 bits.
	maxPayload = 1 << 30 << (^uint(0) >> 62)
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

// write writes one frame, whose payload is all of parts.
func (f *frameWriter) write(parts ...[]byte) error {
	start := len(f.buf)
	f.buf = binary.BigEndian.AppendUint64(f.buf, length(parts))
	for _, part := range parts {
		f.buf = append(f.buf, part...)
	}
	f.sum.add(f.buf[start:])
	f.buf = binary.BigEndian.AppendUint32(f.buf, uint32(f.sum))
	n, err := f.w.Write(f.buf)
	if err == nil && n < len(f.buf) {
		err = io.ErrShortWrite
	}
	f.buf = f.buf[:0]
	return err
}

func length(parts [][]byte) (n uint64) {
	for _, part := range parts {
		n += uint64(len(part))
	}
	return n
}

// A frameReader reads what a frameWriter wrote. After an error it reads no more.
//
// The checksum of a frame's length comes after the payload, so reading as much as
// a damaged length says could take all the rest of the input into memory. Instead,
// the caller asks for the pieces that the payload itself calls for, and the length
// must agree with them.
type frameReader struct {
	r      io.Reader
	buf    []byte // the current frame so far
	left   uint64 // of its payload, according to its length
	offset int64
	sum    checksum
	err    error
}

// read appends n bytes to buf, which grows only as they arrive, and returns
// those that it got.
func (f *frameReader) read(n uint64) []byte {
	start := len(f.buf)
	for n > 0 && f.err == nil {
		end := len(f.buf)
		step := int(min(n, uint64(max(end, blockBytes))))
		f.buf = slices.Grow(f.buf, step)
		got, err := io.ReadFull(f.r, f.buf[end:end+step])
		f.buf, f.offset, n = f.buf[:end+got], f.offset+int64(got), n-uint64(got)
		f.err = err
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			f.err = bad("truncated at byte %d: %w", f.offset, io.ErrUnexpectedEOF)
		}
	}
	return f.buf[start:]
}

// fail records that the current frame is damaged, unless there is an error already.
func (f *frameReader) fail(symptom string) {
	if f.err == nil {
		f.err = bad("the frame at byte %d is damaged: %s", f.offset-int64(len(f.buf)), symptom)
	}
}

const wrongLength = "its length disagrees with its contents"

// header reads the header and the first frame, and returns that frame's text,
// which is expected to be about as long as expected.
func (f *frameReader) header(expected int) (string, error) {
	head := f.read(uint64(len(magic)) + 4)
	if start := head[:min(len(head), len(magic))]; string(start) != magic[:len(start)] {
		return "", bad("not a snapshot: it starts with %q, not %q", start, magic)
	}
	if f.err != nil {
		return "", f.err
	}
	switch v := binary.BigEndian.Uint32(head[len(magic):]); {
	case v > version:
		return "", bad("version %d is newer than this release, which reads version %d", v, version)
	case v < version:
		return "", bad("there is no version %d", v)
	}
	// Text has no zero byte, and the length of the frame after it has several.
	f.begin(uint64(expected) + 1<<20)
	if bytes.IndexByte(f.piece(f.left), 0) >= 0 {
		f.err = nil
		f.fail(wrongLength)
	}
	return string(f.finish()), f.err
}

// begin starts on the next frame, which cannot have a payload longer than limit.
func (f *frameReader) begin(limit uint64) {
	f.buf = f.buf[:0]
	if length := f.read(8); f.err == nil {
		f.left = binary.BigEndian.Uint64(length)
	}
	if f.left > limit {
		f.fail(wrongLength)
	}
}

// piece returns the next n bytes of the payload.
func (f *frameReader) piece(n uint64) []byte {
	if n > f.left {
		f.fail(wrongLength)
		return nil
	}
	f.left -= n
	return f.read(n)
}

// position returns how much of the payload has been read.
func (f *frameReader) position() int { return len(f.buf) - 8 }

// finish checks the frame and returns its payload, which is good until begin.
func (f *frameReader) finish() []byte {
	if f.left > 0 {
		f.fail(wrongLength)
	}
	frame := f.buf
	f.sum.add(frame)
	if sum := f.read(4); f.err != nil || binary.BigEndian.Uint32(sum) != uint32(f.sum) {
		f.fail("wrong checksum")
		return nil
	}
	return frame[8:]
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
