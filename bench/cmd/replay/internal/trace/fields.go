package trace

import (
	"errors"
	"strings"
)

var (
	errOpenQuote  = errors.New(`extraneous or missing " in a quoted field`)
	errAfterQuote = errors.New(`extraneous or missing " in a quoted field: text follows the closing quote`)
)

// splitFields appends the trimmed fields of a line, any of which may be in
// quotes. Inside them a quote is doubled, as in CSV. If the separator is a space,
// a run of blanks is one separator and a backslash escapes a quote, as in logs.
// encoding/csv can do neither, and cannot be given one line at a time.
func splitFields(fields []string, text string, separator byte) ([]string, error) {
	blanks := " \t"
	switch separator {
	case '\t':
		blanks = " "
	case ' ':
		text = strings.ReplaceAll(strings.TrimSpace(text), "\t", " ")
	}
	for more := true; more; {
		var field string
		if text = strings.TrimLeft(text, blanks); !strings.HasPrefix(text, `"`) {
			field, text, more = strings.Cut(text, string(separator))
			fields = append(fields, strings.TrimSpace(field))
			continue
		}
		end := closingQuote(text, separator == ' ')
		if end < 0 {
			return fields, errOpenQuote
		}
		field = strings.ReplaceAll(text[1:end], `""`, `"`)
		fields = append(fields, strings.TrimSpace(field))
		if field, text, more = strings.Cut(text[end+1:], string(separator)); strings.TrimSpace(field) != "" {
			return fields, errAfterQuote
		}
	}
	return fields, nil
}

// closingQuote returns the index of the quote that closes the one at text[0], or -1.
func closingQuote(text string, backslashes bool) int {
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == '\\' && backslashes, text[i] == '"' && strings.HasPrefix(text[i+1:], `"`):
			i++
		case text[i] == '"':
			return i
		}
	}
	return -1
}

// trimRow drops the empty fields at the end of a row.
func trimRow(row []string) []string {
	for len(row) > 0 && row[len(row)-1] == "" {
		row = row[:len(row)-1]
	}
	return row
}
