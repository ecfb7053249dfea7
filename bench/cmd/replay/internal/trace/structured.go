package trace

import (
	"regexp"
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

	notJSON    skip = "without a JSON object"
	notLogfmt  skip = "without name=value pairs"
	otherWidth skip = `without the fields that "#Fields:" declares`
)

// A walker calls visit with the name and the value of each field of a line. The
// name is valid only during the call.
type walker func(text string, visit func(name []byte, value string)) error

// structuredLayout has a column for each field that the sample or a flag names.
// A line that lacks the field leaves it empty.
func structuredLayout(format Format, description string, walk walker, sample []Line, o Options) *layout {
	l := &layout{format: format, description: description}
	wanted, columns := o.columnNames(), map[string]int{}
	add := func(name string) {
		columns[name] = len(l.columns)
		l.addColumns(name)
	}
	for _, line := range sample {
		_ = walk(line.Text, func(name []byte, _ string) { // split reports a bad line
			if _, ok := columns[string(name)]; !ok && (len(l.columns) < maxFields || slices.Contains(wanted, string(name)) || slices.Contains(keyNames, string(name))) {
				add(string(name))
			}
		})
	}
	// A log may start with more lines of other kinds than the sample holds.
	for _, name := range wanted {
		if len(sample) == sampleLines && l.find(name) == nil && !isDigits(name) {
			add(name)
		}
	}
	row := make([]string, len(l.columns))
	store := func(name []byte, value string) {
		if at, ok := columns[string(name)]; ok {
			row[at] = value
		}
	}
	l.split = func(text string) ([]string, error) {
		clear(row)
		return row, walk(text, store)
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

// fieldsDirective starts the header of a W3C extended log, as IIS and CloudFront
// write, or of Zeek's.
var fieldsDirective = regexp.MustCompile(`(?i)(?:^|\s)#\s?fields(?::|\t)`)

// declaredLayout reads a table by its "#Fields:" lines. A server writes one at each
// start, maybe with other fields.
func declaredLayout(sample []Line, o Options) *layout {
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
	for _, url := range []string{"cs-uri-stem", "cs-uri", "cs-url"} {
		if at := l.titled(url); at != nil && l.key == nil {
			l.key = slices.Concat(l.titled("cs-host"), l.titled("cs(Host)"), at, l.titled("cs-uri-query"))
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
