package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// The sample ends at whichever of these comes first.
	sampleLines = 10_000
	sampleBytes = 16 << 20

	// maxLine leaves room for the large values that MONITOR prints.
	maxLine = 1 << 30
)

// hole is the least run of NUL bytes that is taken for a gap in a log. One that
// is truncated under its writer, as by logrotate's copytruncate, starts with one.
var hole = make([]byte, 16)

// A Line is a line of text that is not blank.
type Line struct {
	Number int // from 1
	Text   string

	unended bool // the file stops here, with no line end
}

// A lineError is a fault in one line, counted from 1.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }

// A lineSource returns one line after another, and then false.
type lineSource func() (Line, bool)

// replaying returns some lines, and then those of rest, unless that is nil.
func replaying(lines []Line, rest lineSource) lineSource {
	return func() (line Line, ok bool) {
		if len(lines) > 0 {
			line, lines = lines[0], lines[1:]
			return line, true
		}
		if rest == nil {
			return Line{}, false
		}
		return rest()
	}
}

func takeSample(next lineSource) (sample []Line) {
	for size := 0; len(sample) < sampleLines && size < sampleBytes; {
		line, ok := next()
		if !ok {
			break
		}
		sample, size = append(sample, line), size+len(line.Text)
	}
	return sample
}

// A lineReader reads text as UTF-8, or as its byte-order mark says, with any line
// ends.
type lineReader struct {
	sample []Line // the first lines, which next also returns
	err    error  // why next stopped early
	holes  bool

	next      lineSource
	wrappings []string // the names of those that were peeled off, outermost first

	scanner *bufio.Scanner
	number  int
	unended bool
}

func newLineReader(input io.Reader) (*lineReader, error) {
	r := &lineReader{scanner: bufio.NewScanner(transform.NewReader(input, unicode.BOMOverride(transform.Nop)))}
	r.scanner.Buffer(make([]byte, 64<<10), maxLine)
	r.scanner.Split(r.splitLine())
	r.readFrom(r.scan)
	return r, r.err
}

func (r *lineReader) readFrom(source lineSource) {
	r.sample = takeSample(source)
	r.next = replaying(r.sample, source)
}

// unwrap peels every wrapping off the lines.
func (r *lineReader) unwrap(o Options) {
	for w, ok := findWrapping(r.wholeLines(), o); ok; w, ok = findWrapping(r.wholeLines(), o) {
		r.readFrom(w.around(r.next))
		r.wrappings = append(r.wrappings, w.name)
	}
}

// Lines returns the lines of a short text file, decoded as those of a trace are.
func Lines(input io.Reader) ([]Line, error) {
	r, err := newLineReader(input)
	if err != nil {
		return nil, err
	}
	var lines []Line
	for line, ok := r.next(); ok; line, ok = r.next() {
		lines = append(lines, line)
	}
	return lines, r.err
}

// wholeLines returns the sample, less a last line that may be cut off. In a very
// short file that line cannot be spared.
func (r *lineReader) wholeLines() []Line {
	if last := len(r.sample) - 1; last > 1 && r.sample[last].unended {
		return r.sample[:last]
	}
	return r.sample
}

func (r *lineReader) scan() (Line, bool) {
	for r.err == nil && r.scanner.Scan() {
		r.number++
		// Joining files leaves their byte-order marks inside.
		text := withoutColors(strings.ReplaceAll(r.scanner.Text(), "\ufeff", ""))
		switch r.err = r.scanner.Err(); {
		case r.err != nil: // the text is what came before the fault
		case strings.Contains(text, "\x00"):
			r.err = &lineError{r.number, errors.New("a NUL byte: save the file as UTF-8, or as UTF-16 with a byte-order mark; a binary trace needs -format be32")}
		case strings.TrimSpace(text) != "":
			return Line{r.number, text, r.unended}, true
		}
	}
	if r.err == nil {
		r.err = r.scanner.Err()
	}
	return Line{}, false
}

// splitLine returns a function that ends a line at LF, CRLF or CR.
func (r *lineReader) splitLine() bufio.SplitFunc {
	// A long line arrives in many reads, and is searched only once.
	searched := 0
	return func(data []byte, atEOF bool) (advance int, text []byte, err error) {
		start := 0
		if bytes.HasPrefix(data, hole) {
			r.holes, searched = true, 0
			if start = len(data) - len(bytes.TrimLeft(data, "\x00")); start == len(data) && !atEOF {
				return start - len(hole), nil, nil
			}
		}
		end := max(searched, start)
		for end < len(data) && data[end] != '\n' && data[end] != '\r' {
			end++
		}
		switch rest := data[end:]; {
		case len(data) == 0 || !atEOF && (len(rest) == 0 || string(rest) == "\r"):
			searched = end
			return 0, nil, nil
		case len(rest) == 0:
			advance, r.unended = end, true
		case bytes.HasPrefix(rest, []byte("\r\n")):
			advance = end + 2
		default:
			advance = end + 1
		}
		searched = 0
		return advance, data[start:end], nil
	}
}
