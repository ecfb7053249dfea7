package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// NoSize is the Options.Size that ignores a log's sizes.
const NoSize = "none"

// EveryLine is the Options.Reads that counts writes as requests too.
const EveryLine = "all"

// Options overrule what [Read] would choose. A column is given by its name, or
// by its number from 1.
type Options struct {
	Format Format
	Key    string // one or more columns, separated by commas
	Size   string // a column, or NoSize
	Reads  string // "column=value,value", or EveryLine

	// NeedSizes takes the likeliest size column, whatever its name.
	NeedSizes bool

	// Progress, if not nil, is told now and then how many requests were read.
	Progress func(requests int)
}

// Read reads a whole trace. An error starts with the path and, if one line is
// at fault, its number.
func Read(file File, o Options) (*Trace, error) {
	input := os.Stdin
	if file.Path != Stdin {
		var err error
		if input, err = os.Open(file.Path); err != nil {
			return nil, err
		}
		defer func() { _ = input.Close() }()
	}
	b := newBuilder(file.Name(), o.Progress)
	var at *lineError
	switch err := read(b, input, file, o); {
	case errors.As(err, &at):
		return nil, fmt.Errorf("%s:%d: %w", file, at.line, at.err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", file, err)
	case len(b.Requests) == 0:
		return nil, fmt.Errorf("%s: %s", file, strings.Join(append([]string{"no requests"}, b.Notes...), "; "))
	}
	return b.Trace, nil
}

func read(b *builder, input io.Reader, file File, o Options) error {
	_, ending := splitName(file.Path)
	content := io.NopCloser(input)
	// Any bytes can start a binary trace, so there only the name tells.
	if !strings.EqualFold(filepath.Ext(file.Path), ".be32") {
		var err error
		if content, err = decompress(bufio.NewReader(input)); err != nil {
			return err
		}
		defer func() { _ = content.Close() }()
	}
	if cmp.Or(o.Format, endings[ending]) == BE32 {
		return readBinary(b, content, o)
	}
	text, err := newLineReader(content)
	if err != nil {
		return err
	}
	if text.unwrap(o); len(text.sample) == 0 {
		return text.err
	}
	l, err := detect(text.wholeLines(), endings[ending], o)
	if err != nil {
		return err
	}
	if l.format == ARC {
		return readRanges(b, text, o)
	}
	for _, name := range slices.Backward(text.wrappings) {
		l.description += ", inside " + name
	}
	if err := readRows(b, text, l, o); err != nil {
		return err
	}
	// Any text passes for a list of keys, so a file that was not asked for must
	// do better than that.
	if file.Doubtful && (l.format == Keys || l.format == Table && l.header == nil) && b.nearlyAllNew() {
		return errors.New("not a trace")
	}
	return nil
}
