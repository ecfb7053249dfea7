package trace

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// columns matches a row of a table, every one of which would be a new key.
var columns = regexp.MustCompile(`\t|^\d+( +\d+)+$`)

// parseKeys reads one key a line. Any text can be a key, so it looks out for
// the tables and titles that would otherwise be replayed in silence.
func parseKeys(t *Trace, data []byte) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	if found := findHeaders(text); len(found) > 0 {
		return &lineError{found[0].line, fmt.Errorf("%q looks like a header: name the file .csv if it is a table", found[0].names)}
	}
	seen := map[string]uint32{}
	var numbers, firstLine int
	var first string
	for n, key := range Lines(text) {
		if first == "" {
			first, firstLine = key, n
		}
		if isDigits(key) {
			numbers++
		} else if err := checkKey(key); err != nil {
			return &lineError{n, err}
		} else if columns.MatchString(key) {
			return &lineError{n, fmt.Errorf("%q has several columns: name the file .arc, or .csv with a header", key)}
		}
		request(t, seen, key)
	}
	if numbers > 1 && numbers == len(t.Requests)-1 && !isDigits(first) {
		return &lineError{firstLine, fmt.Errorf("%q may be a title, as all other keys are numbers: remove it", first)}
	}
	return nil
}

// maxRange keeps a file with swapped columns from filling the memory. The
// published traces ask for a few hundred keys at most.
const maxRange = 1 << 20

// parseRanges reads "start count ..." lines.
func parseRanges(t *Trace, data []byte) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	seen := map[uint64]uint32{}
	for n, line := range Lines(text) {
		fields := append(strings.Fields(line), "")
		start, startErr := strconv.ParseUint(fields[0], 10, 63)
		count, countErr := strconv.ParseUint(fields[1], 10, 63)
		if startErr != nil || countErr != nil || count < 1 || count > maxRange {
			return &lineError{n, fmt.Errorf("%q is not a first key and a count from 1 to %d", line, maxRange)}
		}
		for i := range count {
			request(t, seen, start+i)
		}
	}
	return nil
}

// parseBinary reads big-endian 32-bit keys.
func parseBinary(t *Trace, data []byte) error {
	if len(data)%4 != 0 {
		return fmt.Errorf("%d bytes are not a whole number of 32-bit keys", len(data))
	}
	seen := map[uint32]uint32{}
	for key := range slices.Chunk(data, 4) {
		request(t, seen, binary.BigEndian.Uint32(key))
	}
	return nil
}
