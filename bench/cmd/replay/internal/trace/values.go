package trace

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A kind is what a value looks like.
type kind int

const (
	textKind kind = iota
	integerKind
	fractionKind
	timeKind
	addressKind
	pathKind // also a URL, or a request line
	kinds
)

var (
	dateOrTime = regexp.MustCompile(`^\[?(\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/.]\w{1,3}[-/.]\d{4}|(\w{3} +\d\d? )?\d\d?:\d\d:\d\d)([T :][\d:.,]+)?[\d.,]*( ?(Z|UTC|[AP]M|[-+][\d:]+))*\]?$`)
	numeral    = regexp.MustCompile(`^-?\d+([.,]\d+)?([eE][-+]?\d+)?$`)
)

func kindOf(value string) kind {
	if isDigits(value) {
		return integerKind
	}
	if _, _, protocol, ok := splitRequest(value); ok && protocol != "" || strings.HasPrefix(value, "/") || strings.Contains(value, "://") {
		return pathKind
	}
	if numeral.MatchString(value) {
		if x, err := strconv.ParseFloat(value, 64); err == nil && x == math.Trunc(x) {
			return integerKind
		}
		return fractionKind
	}
	if dateOrTime.MatchString(value) {
		return timeKind
	}
	_, plainErr := netip.ParseAddr(value)
	if _, err := netip.ParseAddrPort(value); err == nil || plainErr == nil {
		return addressKind
	}
	return textKind
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

func isDecimal(s string) bool {
	whole, fraction, _ := strings.Cut(s, ".")
	return isDigits(whole) && isDigits(fraction)
}

// hasClock reports whether text has a time of day in it, such as 10:00:00.
func hasClock(text string) bool {
	for i := 1; i+5 < len(text); i++ {
		if text[i] == ':' && text[i+3] == ':' && isDigits(text[i-1:i]) && isDigits(text[i+1:i+3]) && isDigits(text[i+4:i+6]) {
			return true
		}
	}
	return false
}

// isAbsent reports whether a log means "no value" by this one.
func isAbsent(value string) bool { return value == "" || value == "-" }

var rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)

// checkKey refuses keys that may have been merged with others, or split from
// their equals, by an editor or a spreadsheet.
func checkKey(key string) error {
	switch {
	case key == "":
		return errors.New("the key is empty")
	case strings.ContainsRune(key, utf8.RuneError):
		return fmt.Errorf("key %q is not valid Unicode: save the file as UTF-8", shorten(key))
	case strings.Contains(key, "E+") && rounded.MatchString(key):
		return fmt.Errorf("key %q looks rounded by a spreadsheet: export the keys as text", key)
	}
	return nil
}

// maxSize is a terabyte, so that millions of such objects still sum to an int64.
const maxSize = 1 << 40

// thousands matches 7.000, which is seven in one country and 7000 in the next.
var thousands = regexp.MustCompile(`^\d{1,3}\.\d{3}$`)

// parseSize returns at least 1, or unknownSize.
func parseSize(s string) (int64, error) {
	if isAbsent(s) {
		return unknownSize, nil
	}
	size, err := strconv.ParseFloat(s, 64)
	if err != nil || size != math.Trunc(size) || size < 0 || size > maxSize || !isDigits(s) && thousands.MatchString(s) {
		return 0, fmt.Errorf("size %q is not a whole number of bytes up to 2^40, without separators or a unit; -size none ignores sizes", shorten(s))
	}
	return max(int64(size), 1), nil
}
