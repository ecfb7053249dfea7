package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// keysLayout reads one key a line, as a column with a title or none.
func keysLayout(title string) *layout {
	l, row := &layout{format: Keys, description: "one key a line"}, []string{""}
	l.addColumns(title)
	l.key = l.columns
	l.split = func(text string) ([]string, error) {
		row[0] = strings.TrimSpace(text)
		return row, nil
	}
	return l
}

// maxRange keeps a file with swapped columns from filling the memory. The
// published traces ask for a few hundred keys at most.
const maxRange = 1 << 20

var errNoColumns = errors.New("this format has no columns for -key, -size or -reads to pick")

// readRanges reads "start count ..." lines.
func readRanges(b *builder, text *lineReader, o Options) error {
	if len(o.columnNames()) > 0 {
		return errNoColumns
	}
	b.Summary = "ranges of keys; no sizes"
	for line, ok := text.next(); ok; line, ok = text.next() {
		fields := append(strings.Fields(line.Text), "")
		start, startErr := strconv.ParseUint(fields[0], 10, 63)
		count, countErr := strconv.ParseUint(fields[1], 10, 63)
		if startErr != nil || countErr != nil || count < 1 || count > maxRange {
			return &lineError{line.Number, fmt.Errorf("%q is not a first key and a count from 1 to %d", shorten(line.Text), maxRange)}
		}
		for i := range count {
			b.requestNumber(start + i)
		}
	}
	return text.err
}

// readBinary reads big-endian 32-bit keys.
func readBinary(b *builder, input io.Reader, o Options) error {
	if len(o.columnNames()) > 0 {
		return errNoColumns
	}
	b.Summary = "big-endian 32-bit keys; no sizes"
	r := bufio.NewReader(input)
	for {
		key, err := r.Peek(4)
		switch {
		case err == nil:
			b.requestNumber(uint64(binary.BigEndian.Uint32(key)))
			_, _ = r.Discard(4) // they are in the buffer
		case !errors.Is(err, io.EOF):
			return err
		case len(key) > 0:
			return fmt.Errorf("%d bytes are not a whole number of 32-bit keys", 4*len(b.Requests)+len(key))
		default:
			return nil
		}
	}
}
