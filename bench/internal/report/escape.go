package report

import (
	"net/url"
	"regexp"
	"strings"
	"unicode"
)

// markup matches the characters that Markdown may not show as they are. An
// underscore inside a word is safe, and common in the names of files.
var markup = regexp.MustCompile("[\\\\`*\\[\\]<>|#&~$]|\\b_+|_+\\b")

// Escape returns Markdown that shows text as it is, in a heading, a cell or a link.
func Escape(text string) string {
	return markup.ReplaceAllStringFunc(printable(text), func(marks string) string {
		return strings.Repeat(`\`+marks[:1], len(marks))
	})
}

// printable replaces what would break a line of Markdown, or an XML document.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// linkTo returns the relative URL of a file. url.PathEscape would leave "&" and ":".
func linkTo(name string) string { return strings.ReplaceAll(url.QueryEscape(name), "+", "%20") }
