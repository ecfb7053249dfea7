package trace

import (
	"regexp"
	"slices"
	"strings"
)

// fieldsDirective starts the header of a W3C extended log, as IIS and CloudFront
// write, or of Zeek's.
var fieldsDirective = regexp.MustCompile(`(?i)(?:^|\s)#\s?fields(?::|\t)`)

const otherWidth skip = `without the fields that "#Fields:" declares`

// declaredLayout reads a table by its "#Fields:" lines, and returns nil if the
// sample has none. A server writes one at each start, maybe with other fields.
func declaredLayout(sample []Line, o Options) *layout {
	if !slices.ContainsFunc(sample, func(line Line) bool { return findDirective(line.Text) != nil }) {
		return nil
	}
	var names, row []string
	var name []byte
	prefix := 0 // the words before each line, such as syslog's
	l := structuredLayout(Table, `a table with a "#Fields:" header`, func(text string, visit func([]byte, string)) error {
		if at := findDirective(text); at != nil {
			names, prefix = strings.Fields(strings.ReplaceAll(text[at[1]:], ",", " ")), len(strings.Fields(text[:at[0]]))
			return comment
		}
		for range prefix {
			_, text, _ = strings.Cut(strings.TrimLeft(text, " "), " ")
		}
		if strings.HasPrefix(strings.TrimSpace(text), "#") {
			return comment
		}
		for _, separator := range []byte("\t ,;|") {
			var err error
			if row, err = splitFields(row[:0], text, separator); err == nil && len(row) >= len(names) && len(trimRow(row)) <= len(names) {
				for i := range names {
					name = append(name[:0], names[i]...)
					visit(name, row[i])
				}
				return nil
			}
		}
		return otherWidth
	}, sample, o)
	l.header = l.names
	for _, url := range []string{"cs-uri-stem", "cs-uri", "cs-url"} {
		if at := l.named(url); at != nil && l.key == nil {
			l.key = slices.Concat(l.named("cs-host"), l.named("cs(Host)"), at, l.named("cs-uri-query"))
		}
	}
	return l
}

func findDirective(text string) []int {
	if !strings.Contains(text, "#") {
		return nil
	}
	return fieldsDirective.FindStringIndex(text)
}
