package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// An object is a key at one size: a key whose size changes is a new object.
type object struct {
	key  string
	size int64
}

// parseTable reads a table separated by commas, semicolons or tabs, whichever
// its header uses. Lines above the header are a title.
func parseTable(t *Trace, data []byte) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	h, err := onlyHeader(text)
	if err != nil {
		return err
	}
	keyAt, sizeAt, err := h.columns()
	if err != nil {
		return &lineError{h.line, err}
	}
	for range h.line {
		_, text, _ = strings.Cut(text, "\n")
	}
	r, seen := newReader(text, h.separator), map[object]uint32{}
	var keys Trace
	seenKeys := map[string]uint32{}
	for {
		row, err := r.Read()
		var syntax *csv.ParseError
		switch {
		case errors.Is(err, io.EOF):
			if keys.Objects < t.Objects {
				t.keys = keys.Requests
			}
			return nil
		case errors.As(err, &syntax):
			return &lineError{h.line + syntax.StartLine, syntax.Err}
		case err != nil:
			return err
		case len(trimRow(row)) == 0:
			continue
		}
		o, err := h.parseRow(row, keyAt, sizeAt)
		if err != nil {
			n, _ := r.FieldPos(0)
			return &lineError{h.line + n, err}
		}
		if request(t, seen, o) && sizeAt >= 0 {
			t.Sizes = append(t.Sizes, max(o.size, 1))
			request(&keys, seenKeys, o.key)
		}
	}
}

func (h header) parseRow(row []string, keyAt, sizeAt int) (o object, err error) {
	filled := trimRow(row)
	if len(row) < len(h.names) || len(filled) > len(h.names) {
		return o, fmt.Errorf("%d fields, but the header has %d", len(row), len(h.names))
	}
	if slices.EqualFunc(filled, h.names, strings.EqualFold) {
		return o, errors.New("the header again: remove it")
	}
	o.key = row[keyAt]
	if err = checkKey(o.key); err == nil && sizeAt >= 0 {
		o.size, err = parseSize(row[sizeAt])
	}
	return o, err
}

// maxSize is a terabyte, so that millions of such objects still sum to an int64.
const maxSize = 1 << 40

// thousands matches 7.000, which is seven in one country and 7000 in the next.
var thousands = regexp.MustCompile(`^\d{1,3}\.\d{3}$`)

func parseSize(s string) (int64, error) {
	size, err := strconv.ParseFloat(s, 64)
	if err != nil || size != math.Trunc(size) || size < 0 || size > maxSize || thousands.MatchString(s) {
		return 0, fmt.Errorf("size %q is not a whole number of bytes up to 2^40, without separators or a unit", s)
	}
	return int64(size), nil
}
