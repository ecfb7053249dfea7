package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// The sample ends at whichever of these comes first.
	sampleLines = 10_000
	sampleBytes = 16 << 20

	// glance is how many lines are enough to judge a header or a wrapping.
	glance = 200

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

// A lineReader reads text as UTF-8, or as its byte-order mark says, with any line
// ends.
type lineReader struct {
	sample    []Line      // the lines that were read ahead, which next returns first
	wrappings []*wrapping // to peel off each line, outermost first
	err       error       // why next stopped early
	holes     bool

	scanner  *bufio.Scanner
	number   int
	unended  bool
	searched int // a long line arrives in many reads, and is searched only once
}

func newLineReader(input io.Reader) *lineReader {
	r := &lineReader{scanner: bufio.NewScanner(transform.NewReader(input, unicode.BOMOverride(transform.Nop)))}
	r.scanner.Buffer(make([]byte, 64<<10), maxLine)
	r.scanner.Split(r.splitLine)
	return r
}

// Lines returns the lines of a short text file, decoded as those of a trace are.
func Lines(input io.Reader) (lines []Line, err error) {
	r := newLineReader(input)
	for line, ok := r.next(); ok; line, ok = r.next() {
		lines = append(lines, line)
	}
	return lines, r.err
}

// takeSample reads ahead, and peels off the wrappings that the sample shows.
func (r *lineReader) takeSample(o Options) {
	var sample []Line
	for size := 0; len(sample) < sampleLines && size < sampleBytes; {
		line, ok := r.next()
		if !ok {
			break
		}
		sample, size = append(sample, line), size+len(line.Text)
	}
	r.sample = append(sample, r.sample...)
	if w := findWrapping(r.wholeLines(), o); w != nil {
		r.sample, r.wrappings = w.lines(r.sample), append(r.wrappings, w)
		r.takeSample(o)
	}
}

// wholeLines returns the sample, less a last line that may be cut off. In a very
// short file that line cannot be spared.
func (r *lineReader) wholeLines() []Line {
	if last := len(r.sample) - 1; last > 1 && r.sample[last].unended {
		return r.sample[:last]
	}
	return r.sample
}

// next returns one line after another, and then false.
func (r *lineReader) next() (line Line, ok bool) {
	if len(r.sample) > 0 {
		line, r.sample = r.sample[0], r.sample[1:]
		return line, true
	}
	for r.err == nil && r.scanner.Scan() {
		r.number++
		// Joining files leaves their byte-order marks inside.
		text := strings.ReplaceAll(r.scanner.Text(), "\ufeff", "")
		switch r.err = r.scanner.Err(); {
		case r.err != nil: // the text is what came before the fault
		case strings.Contains(text, "\x00"):
			r.err = &lineError{r.number, errors.New("a NUL byte: save the file as UTF-8, or as UTF-16 with a byte-order mark; a binary trace needs -format be32")}
		default:
			text = cleaned(text)
			for i := 0; i < len(r.wrappings) && text != ""; i++ {
				text = r.wrappings[i].unwrap(text)
			}
			if text != "" {
				return Line{r.number, text, r.unended}, true
			}
		}
	}
	r.err = cmp.Or(r.err, r.scanner.Err())
	return Line{}, false
}

var colors = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")

// cleaned removes the escape sequences that color a terminal's text, and returns ""
// for a blank line.
func cleaned(text string) string {
	if strings.Contains(text, "\x1b") {
		text = colors.ReplaceAllString(text, "")
	}
	if strings.TrimSpace(text) == "" {
		return ""
	}
	return text
}

// splitLine ends a line at LF, CRLF or CR.
func (r *lineReader) splitLine(data []byte, atEOF bool) (advance int, text []byte, err error) {
	start := 0
	if bytes.HasPrefix(data, hole) {
		r.holes, r.searched = true, 0
		if start = len(data) - len(bytes.TrimLeft(data, "\x00")); start == len(data) && !atEOF {
			return start - len(hole), nil, nil
		}
	}
	end := max(r.searched, start)
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	switch rest := data[end:]; {
	case len(data) == 0 || !atEOF && (len(rest) == 0 || string(rest) == "\r"):
		r.searched = end
		return 0, nil, nil
	case len(rest) == 0:
		advance, r.unended = end, true
	case bytes.HasPrefix(rest, []byte("\r\n")):
		advance = end + 2
	default:
		advance = end + 1
	}
	r.searched = 0
	return advance, data[start:end], nil
}
