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
	Cost   string // a column, or "" for none
	Reads  string // "column=value,value", or EveryLine

	// NeedSizes takes the likeliest size column, whatever its name.
	NeedSizes bool

	// Progress, if not nil, is told now and then how many requests were read.
	Progress func(requests int)
}

// columnNames returns the columns that the options name.
func (o Options) columnNames() []string {
	names := strings.Split(o.Key, ",")
	names = append(names, o.Cost)
	if o.Size != NoSize {
		names = append(names, o.Size)
	}
	if name, _, ok := strings.Cut(o.Reads, "="); ok {
		names = append(names, name)
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}

func (o Options) numbersColumns() bool { return slices.ContainsFunc(o.columnNames(), isDigits) }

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
	// Any bytes can start a binary trace, so there only the name tells.
	if !strings.EqualFold(filepath.Ext(file.Path), ".be32") {
		var err error
		if input, err = decompress(bufio.NewReader(input)); err != nil {
			return err
		}
	}
	if cmp.Or(o.Format, endings[ending]) == BE32 {
		return readBinary(b, input, o)
	}
	text := newLineReader(input)
	if text.takeSample(o); text.err != nil || len(text.sample) == 0 {
		return text.err
	}
	l, err := detect(text.wholeLines(), endings[ending], o)
	if err != nil {
		return err
	}
	if l.format == ARC {
		return readRanges(b, text, o)
	}
	for _, w := range slices.Backward(text.wrappings) {
		l.description += ", inside " + w.name
	}
	if err := readRows(b, text, l, o); err != nil {
		return err
	}
	// Any text passes for a list of keys, so a file that was not asked for must
	// do better than that.
	if file.Doubtful && (l.format == Keys || !slices.ContainsFunc(l.columns, (*column).hasTitle)) && b.nearlyAllNew() {
		return errors.New("not a trace")
	}
	return nil
}
