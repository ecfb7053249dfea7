package trace

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// A wrapping is what a container runtime or a log shipper puts around each line.
type wrapping struct {
	name string

	// peel returns the line inside text, or text itself if it is not wrapped. more
	// says that the line was split, and goes on in the next one.
	peel func(text string) (inner string, more bool)

	pieces []string // of a line that goes on
}

var (
	// prefixes are those that cannot be mistaken for a column. The formats of logs
	// pass over any others themselves.
	prefixes = []wrapping{
		prefix("a container runtime's", `^\S+ std(?:out|err) (?:F|(P))(?: |$)`),
		prefix("kubectl's", `^\[pod/[^\] ]+\] ?`),
		prefix("Compose's", `^[\w.-]+[-_]\d+ {2,}\|(?: |$)`),
	}

	// envelopeFields are where Docker, Filebeat, journald, Loki and others keep the line.
	envelopeFields = strings.Fields(`log message @message MESSAGE textPayload line msg body body.stringValue _raw event.original`)
)

// prefix returns the wrapping that a pattern matches. Its group, if it has one,
// matches in a line that goes on.
func prefix(whose, pattern string) wrapping {
	form := regexp.MustCompile(pattern)
	return wrapping{name: whose + " prefix", peel: func(text string) (string, bool) {
		match := form.FindStringSubmatch(text)
		return text[len(first(match)):], len(match) > 1 && match[1] != ""
	}}
}

// dockerPiece is the length at which Docker splits a line.
const dockerPiece = 16 << 10

func envelope(field string) wrapping {
	path := strings.ReplaceAll(field, "@", `\@`)
	return wrapping{name: `the JSON field "` + field + `"`, peel: func(text string) (string, bool) {
		object, ok := jsonObject(text)
		if value := gjson.Get(object, path); ok && value.Type == gjson.String {
			return strings.TrimRight(value.Str, "\r\n"), field == "log" && len(value.Str) == dockerPiece && !strings.HasSuffix(value.Str, "\n")
		}
		return text, false
	}}
}

// findWrapping returns the outermost wrapping of most of a sample, or nil. Flags
// that pick columns of the lines as they stand keep them so.
func findWrapping(sample []Line, o Options) *wrapping {
	if o.Format == Keys {
		return nil
	}
	for _, w := range prefixes {
		if !o.numbersColumns() && w.wraps(sample) {
			return &w
		}
	}
	for _, field := range envelopeFields {
		w := envelope(field)
		if !w.wraps(sample) {
			continue
		}
		outer := jsonLayout(sample, Options{})
		firstRow := first(outer.rows(head(sample, glance)))
		hasKey := slices.ContainsFunc(outer.columns, func(c *column) bool {
			return c.hasKeyName() && !strings.HasSuffix(c.of(firstRow), ".log") // Logstash calls the file that it read "path"
		})
		if o.Key == "" && hasKey || slices.ContainsFunc(o.columnNames(), func(name string) bool { return outer.find(name) != nil }) {
			break
		}
		// Docker's field holds only output. Another may hold prose, or a cached value.
		if field == "log" && outer.titled("stream") != nil {
			return &w
		}
		trial := w // so that w keeps no piece of the sample's last line
		quoted := trial.lines(sample)
		inner := recognize(quoted, Options{})
		if inner == nil || o.Key == "" && o.Format != inner.format && outer.hasLikelierID(sample, inner, quoted) {
			continue
		}
		if inner.key != nil || inner.namesKey(o) || inner.titled("log") != nil {
			return &w
		}
	}
	return nil
}

func (w *wrapping) wraps(sample []Line) bool {
	sample = head(sample, glance)
	return 2*count(sample, func(line Line) bool { inner, _ := w.peel(line.Text); return inner != line.Text }) > len(sample)
}

// unwrap returns the line inside text, or "" if that is blank or not yet whole.
func (w *wrapping) unwrap(text string) string {
	inner, more := w.peel(text)
	if w.pieces = append(w.pieces, inner); more {
		return ""
	}
	text, w.pieces = strings.Join(w.pieces, ""), w.pieces[:0]
	return cleaned(text)
}

// lines returns the lines inside a sample's.
func (w *wrapping) lines(sample []Line) (inner []Line) {
	for _, line := range sample {
		if line.Text = w.unwrap(line.Text); line.Text != "" {
			inner = append(inner, line)
		}
	}
	return inner
}
