package trace

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

const (
	// maxFields bounds the columns of a log that uses data as names of fields. A
	// name that a flag gives, or that keys are known by, is kept beyond it.
	maxFields = 200

	// maxElements and maxDepth bound what is searched of arrays and nested objects.
	maxElements = 8
	maxDepth    = 8

	notJSON   skip = "without a JSON object"
	notLogfmt skip = "without name=value pairs"
)

// A walker calls visit with the name and the value of each field of a line. The
// name is valid only during the call.
type walker func(text string, visit func(name []byte, value string)) error

// structuredLayout has a column for each field that the sample or a flag names.
// A line that lacks the field leaves it empty.
func structuredLayout(format Format, description string, walk walker, sample []Line, o Options) *layout {
	l := &layout{format: format, description: description}
	wanted, columns := o.columnNames(), map[string]int{}
	add := func(name string) { columns[name], l.names = len(l.names), append(l.names, name) }
	for _, line := range sample {
		_ = walk(line.Text, func(name []byte, _ string) { // split reports a bad line
			if _, ok := columns[string(name)]; !ok && (len(l.names) < maxFields || slices.Contains(wanted, string(name)) || slices.Contains(keyNames, string(name))) {
				add(string(name))
			}
		})
	}
	// A log may start with more lines of other kinds than the sample holds.
	if len(sample) == sampleLines {
		for _, name := range wanted {
			if len(l.find(name)) == 0 && !isDigits(name) {
				add(name)
			}
		}
	}
	rows := [][]string{make([]string, len(l.names))}
	store := func(name []byte, value string) {
		if at, ok := columns[string(name)]; ok {
			rows[0][at] = value
		}
	}
	l.split = func(text string) ([][]string, error) {
		clear(rows[0])
		return rows, walk(text, store)
	}
	return l
}

// jsonLayout reads one object a line. A nested field is named by its path, such
// as request.uri or args.0.
func jsonLayout(sample []Line, o Options) *layout {
	path := make([]byte, 0, 256)
	return structuredLayout(JSON, "JSON lines", func(text string, visit func([]byte, string)) error {
		text, ok := jsonObject(text)
		if !ok {
			return notJSON
		}
		walkJSON(gjson.Parse(text), path, maxDepth, visit)
		return nil
	}, sample, o)
}

// jsonObject returns the object that ends a line. A time, a level or a container's
// name may come before it, but not a key, as in user:{"id":1}, or a table's columns.
func jsonObject(text string) (object string, ok bool) {
	start := strings.IndexByte(text, '{')
	if start < 0 {
		return "", false
	}
	prefix, object := strings.TrimLeft(text[:start], " \t"), strings.TrimRight(text[start:], ", \t")
	isPrefix := prefix == "" || hasClock(prefix) || strings.HasSuffix(prefix, " ") && prefix[0] != '/' && !strings.Contains(prefix, ",")
	return object, isPrefix && gjson.Valid(object)
}

func walkJSON(parent gjson.Result, prefix []byte, depth int, visit func([]byte, string)) {
	isArray, index := parent.IsArray(), int64(0)
	parent.ForEach(func(name, value gjson.Result) bool {
		path := append(prefix, name.Str...)
		if isArray {
			path = strconv.AppendInt(prefix, index, 10)
			index++
		}
		switch {
		case value.Type == gjson.String:
			visit(path, value.Str)
		case value.Type == gjson.JSON && depth > 0:
			walkJSON(value, append(path, '.'), depth-1, visit)
		case value.Type != gjson.Null:
			visit(path, value.Raw) // as a float, a long number would lose digits
		}
		return index < maxElements
	})
}

// logfmtLayout reads name=value pairs, as slog's text handler writes them. A line
// must have a time or a level, or it could be a key that is made of such pairs.
func logfmtLayout(sample []Line, o Options) *layout {
	var name []byte
	return structuredLayout(Logfmt, "name=value lines", func(text string, visit func([]byte, string)) error {
		pairs, isLog := 0, o.Format == Logfmt || hasClock(text)
		for text != "" {
			end := strings.IndexAny(text, "= ")
			if end < 0 {
				break
			}
			word, separator := text[:end], text[end]
			if text = text[end+1:]; separator == ' ' || strings.ContainsAny(word, `/?",;`+"\t") {
				continue // a word of a message, or a URL with a query
			}
			var value string
			if !strings.HasPrefix(text, `"`) {
				value, text, _ = strings.Cut(text, " ")
			} else if end = closingQuote(text, true); end > 0 {
				value, text = text[1:end], text[end+1:]
			} else {
				return notLogfmt
			}
			name = append(name[:0], word...)
			visit(name, value)
			pairs++
			isLog = isLog || word == "time" || word == "ts" || word == "level" || strings.Contains(value, " HTTP/")
		}
		if !isLog || pairs < 2 && o.Format != Logfmt {
			return notLogfmt
		}
		return nil
	}, sample, o)
}
