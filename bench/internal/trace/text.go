package trace

import (
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A lineError is a fault in one line, counted from 1.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }

// tidy also drops the byte-order marks that joining files leaves inside.
var tidy = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "")

// Decode turns a text file into UTF-8 with "\n" line ends, going by its
// byte-order mark.
func Decode(data []byte) (string, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return "", err
	}
	text := tidy.Replace(string(data))
	if before, _, found := strings.Cut(text, "\x00"); found {
		err := errors.New("a NUL byte: save the file as UTF-8, or as UTF-16 with a byte-order mark")
		return "", &lineError{1 + strings.Count(before, "\n"), err}
	}
	return text, nil
}

// Lines yields the lines that are not blank, trimmed, with their numbers.
func Lines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		n := 0
		for line := range strings.Lines(text) {
			n++
			if line = strings.TrimSpace(line); line != "" && !yield(n, line) {
				return
			}
		}
	}
}

var rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)

// checkKey refuses keys that may have been merged with others, or split from
// their equals, on their way into the file.
func checkKey(key string) error {
	switch {
	case key == "":
		return errors.New("the key is empty")
	case strings.ContainsRune(key, utf8.RuneError):
		return fmt.Errorf("key %q is not valid Unicode: save the file as UTF-8", key)
	case rounded.MatchString(key):
		return fmt.Errorf("key %q looks rounded by a spreadsheet: export the keys as text", key)
	}
	return nil
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
