// Package report writes results as Markdown tables and SVG charts.
package report

import (
	"strings"
	"unicode/utf8"
)

// A Table is rows of text, the first of them its header.
type Table struct {
	labels int
	rows   [][]string
}

// NewTable starts a table whose first columns hold labels and the rest numbers.
func NewTable(labels int, header ...string) *Table {
	return &Table{labels, [][]string{header}}
}

// Add appends a row, which is as long as the header.
func (t *Table) Add(row ...string) { t.rows = append(t.rows, row) }

// Empty reports whether the table has only its header.
func (t *Table) Empty() bool { return len(t.rows) == 1 }

// String returns Markdown, padded so that it also reads well in a terminal.
func (t *Table) String() string {
	lines := make([]string, len(t.rows))
	rule := ""
	for column := range t.rows[0] {
		width := 2
		for _, row := range t.rows {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		for i, row := range t.rows {
			pad := strings.Repeat(" ", width-utf8.RuneCountInString(row[column]))
			if column < t.labels {
				lines[i] += "| " + row[column] + pad + " "
			} else {
				lines[i] += "| " + pad + row[column] + " "
			}
		}
		if column < t.labels {
			rule += "|" + strings.Repeat("-", width+2)
		} else {
			rule += "|" + strings.Repeat("-", width+1) + ":"
		}
	}
	lines[0] += "|\n" + rule
	return strings.Join(lines, "|\n") + "|\n"
}
