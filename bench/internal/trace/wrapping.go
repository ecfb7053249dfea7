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
}

var (
	criPrefix     = regexp.MustCompile(`^\S+ std(?:out|err) ([FP])(?: |$)`)
	kubectlPrefix = regexp.MustCompile(`^\[pod/[^\] ]+\] ?`)
	composePrefix = regexp.MustCompile(`^[\w.-]+[-_]\d+ {2,}\|(?: |$)`)

	// prefixes are those that cannot be mistaken for a column. The formats of logs
	// pass over any others themselves.
	prefixes = []wrapping{
		{"a container runtime's prefix", func(text string) (string, bool) {
			if match := criPrefix.FindStringSubmatch(text); match != nil {
				return text[len(match[0]):], match[1] == "P"
			}
			return text, false
		}},
		{"kubectl's prefix", withoutPrefix(kubectlPrefix)},
		{"Compose's prefix", withoutPrefix(composePrefix)},
	}

	// envelopeFields are where Docker, Filebeat, journald, Loki and others keep the line.
	envelopeFields = strings.Fields(`log message @message MESSAGE textPayload line msg body body.stringValue _raw event.original`)
)

func withoutPrefix(prefix *regexp.Regexp) func(string) (string, bool) {
	return func(text string) (string, bool) { return text[len(prefix.FindString(text)):], false }
}

// dockerPiece is the length at which Docker splits a line.
const dockerPiece = 16 << 10

func envelope(field string) wrapping {
	path := strings.ReplaceAll(field, "@", `\@`)
	return wrapping{`the JSON field "` + field + `"`, func(text string) (string, bool) {
		object, ok := jsonObject(text)
		if value := gjson.Get(object, path); ok && value.Type == gjson.String {
			return strings.TrimRight(value.Str, "\r\n"), field == "log" && len(value.Str) == dockerPiece && !strings.HasSuffix(value.Str, "\n")
		}
		return text, false
	}}
}

// findWrapping returns the outermost wrapping of most of a sample, if there is one.
// Flags that pick columns of the lines as they stand keep them so.
func findWrapping(sample []Line, o Options) (wrapping, bool) {
	if o.Format == Keys {
		return wrapping{}, false
	}
	for _, w := range prefixes {
		if !o.numbersColumns() && w.wraps(sample) {
			return w, true
		}
	}
	for _, field := range envelopeFields {
		w := envelope(field)
		if !w.wraps(sample) {
			continue
		}
		outer := jsonLayout(sample, Options{})
		rows := outer.rows(sample)
		hasKey := slices.ContainsFunc(namedKeys(profile(rows, len(outer.names), outer.names...)), func(at int) bool {
			return !strings.HasSuffix(rows[0][at], ".log") // Logstash calls the file that it read "path"
		})
		if o.Key == "" && hasKey || slices.ContainsFunc(o.columnNames(), func(name string) bool { return outer.find(name) != nil }) {
			break
		}
		// Docker's field holds only output. Another may hold prose, or a cached value.
		if field == "log" && outer.named("stream") != nil {
			return w, true
		}
		if inner := recognize(w.lines(sample), Options{}); inner != nil && (inner.key != nil || inner.namesKey(o) || inner.named("log") != nil) {
			return w, true
		}
	}
	return wrapping{}, false
}

func (w wrapping) wraps(sample []Line) bool {
	sample = sample[:min(len(sample), 200)]
	return 2*count(sample, func(line Line) bool { inner, _ := w.peel(line.Text); return inner != line.Text }) > len(sample)
}

// around returns the lines inside those of next.
func (w wrapping) around(next lineSource) lineSource {
	return func() (Line, bool) {
		var pieces []string
		for line, ok := next(); ok; line, ok = next() {
			inner, more := w.peel(line.Text)
			if pieces = append(pieces, inner); more {
				continue
			}
			if line.Text, pieces = withoutColors(strings.Join(pieces, "")), nil; strings.TrimSpace(line.Text) != "" {
				return line, true
			}
		}
		return Line{}, false
	}
}

// lines returns the lines inside a sample's.
func (w wrapping) lines(sample []Line) []Line {
	return takeSample(w.around(replaying(sample, nil)))
}

var colors = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")

// withoutColors removes the escape sequences that color a terminal's text.
func withoutColors(text string) string {
	if !strings.Contains(text, "\x1b") {
		return text
	}
	return colors.ReplaceAllString(text, "")
}
