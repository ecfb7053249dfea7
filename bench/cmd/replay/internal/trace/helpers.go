package trace

import (
	"strings"

	"github.com/shardlru/shardlru/bench/internal/report"
)

// filter returns the values that match, or nil.
func filter[T any](values []T, matches func(T) bool) (found []T) {
	for _, v := range values {
		if matches(v) {
			found = append(found, v)
		}
	}
	return found
}

func count[T any](values []T, matches func(T) bool) int { return len(filter(values, matches)) }

// head returns the first n values, or as many as there are.
func head[T any](values []T, n int) []T { return values[:min(n, len(values))] }

// first returns the first value, or the zero value if there is none.
func first[T any](values []T) (v T) {
	if len(values) > 0 {
		v = values[0]
	}
	return v
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return report.Count(n) + " " + noun
}

// shorten cuts a value to a length that suits a message.
func shorten(value string) string {
	const most = 60
	if len(value) <= most {
		return value
	}
	return strings.ToValidUTF8(value[:most], "") + "..."
}

// listSome joins the first items for a message.
func listSome(items []string, most int) string {
	if len(items) > most {
		items = append(items[:most:most], "...")
	}
	return strings.Join(items, ", ")
}
