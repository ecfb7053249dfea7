package trace

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// The fields of an access log. Up to the agent's, their numbers are those that
// awk gives in the combined format: the URL is 7, and the bytes are 10.
const (
	accessClient = iota
	accessIdent
	accessUser
	accessTime
	accessZone
	accessMethod
	accessURL
	accessProtocol
	accessStatus
	accessBytes
	accessReferer
	accessAgent
	accessPath // the URL less its query
	accessHost
)

var accessNames = strings.Fields("client ident user time zone method url protocol status bytes referer agent path host")

const (
	notAccess  skip = "not in the access log's format"
	badRequest skip = "with a malformed request"
)

// accessLayout reads lines that hold an HTTP request. Those in the common and
// combined formats fill every field. If anyServer is set, it also reads a request
// that stands anywhere else. The other words of the line follow the named fields.
func accessLayout(sample []Line, anyServer bool) *layout {
	l := &layout{format: Access, description: "an access log"}
	l.addColumns(accessNames...)
	l.key, l.operation = []*column{l.columns[accessHost], l.columns[accessURL]}, l.columns[accessMethod]
	l.isRead = func(method string) bool { return method == "GET" || method == "HEAD" }
	var r accessRow
	l.split = func(text string) ([]string, error) {
		request, ok := r.readCommon(text)
		if !ok && anyServer {
			request, ok = r.readAny(text)
		}
		if !ok {
			return nil, notAccess
		}
		row := r.fields
		if row[accessMethod], row[accessURL], row[accessProtocol], ok = splitRequest(request); !ok {
			return nil, badRequest
		}
		row[accessPath], _, _ = strings.Cut(row[accessURL], "?")
		return row, nil
	}
	// In a log of the common format, the error lines that quote a request are no requests.
	anyServer = anyServer && count(sample, l.fits) > 2*count(sample, func(line Line) bool {
		_, ok := r.readCommon(line.Text)
		return ok
	})
	for _, row := range l.rows(sample) {
		for len(l.columns) < min(len(row), maxFields) {
			l.addColumns("")
		}
	}
	return l
}

// An accessRow gathers the fields of one line after another, in the same memory.
type accessRow struct{ fields, words []string }

// readCommon reads `client ident user [time] "request" status bytes ...`, which a
// virtual host or a prefix may precede, and Envoy's variant of it.
func (r *accessRow) readCommon(text string) (request string, ok bool) {
	r.fields = append(r.fields[:0], make([]string, len(accessNames))...)
	end := strings.Index(text, `] "`)
	start := strings.LastIndexByte(text[:max(end, 0)], '[')
	if start < 0 || !hasClock(text[start:end]) {
		return "", false
	}
	r.words = slices.AppendSeq(r.words[:0], strings.FieldsSeq(text[:start]))
	n := len(r.words)
	var err error
	r.words, err = splitFields(r.words, text[end+1:], ' ')
	before, after, row := r.words[:n], r.words[n:], r.fields
	// Some servers leave the quotes in an agent's name unescaped.
	if errors.Is(err, errOpenQuote) || len(after) < 3 || !isDigits(after[1]) {
		return "", false
	}
	request, after = after[0], after[1:]
	if sent := envoySent(after); sent > 0 && (n == 0 || before[n-1] != "-") {
		row[accessStatus], row[accessBytes] = after[0], after[sent]
		if len(after) > sent+6 {
			row[accessAgent], row[accessHost] = after[sent+4], after[sent+6]
		}
	} else if len(after[0]) == 3 && (after[1] == "-" || isDigits(after[1])) {
		if n >= 3 {
			copy(row, before[n-3:])
			if n >= 4 && before[n-3] != "-" && isHost(before[n-4]) {
				row[accessHost] = before[n-4]
			}
		}
		after = after[copy(row[accessStatus:accessAgent+1], after):]
	} else {
		return "", false
	}
	row[accessTime], row[accessZone], _ = strings.Cut(text[start+1:end], " ")
	r.fields = append(row, after...)
	return request, true
}

// envoySent returns the index of the bytes sent, or 0, in "status flags received
// sent duration ...". Istio puts up to three more words after the flags.
func envoySent(words []string) int {
	at := 1 + slices.IndexFunc(words[1:], isDigits)
	if at < 2 || at > 5 || at+2 >= len(words) || !isDigits(words[at+1]) || !isDigits(words[at+2]) {
		return 0
	}
	return at + 1
}

var (
	// requestForms find a method and its target: "GET /a HTTP/1.1" in quotes, which
	// an outer string may have escaped, or bare; and GET "/a", as Gin and Rails log it.
	requestForms = []*regexp.Regexp{
		regexp.MustCompile(`(?:^|[\s\]},;|])[\\"]?["']([A-Z]+) (\S.*? HTTP/[\d.]+|/[^\s"]*?)[\\"]?["'](?:[\s",;|]|$)`),
		regexp.MustCompile(`(?:^|[\s:,;|])([A-Z]+) (\S+ HTTP/[\d.]+)(?:[\s,;|]|$)`),
		regexp.MustCompile(`[ |]([A-Z]{3,7}) +"(/.*?)"(?: |$)`),
		regexp.MustCompile(`\| ?([A-Z]{3,7}) +(/\S*)$`),
	}

	// responseForms find the status and the bytes sent, in a line whose request is
	// replaced by a NUL.
	responseForms = []*regexp.Regexp{
		regexp.MustCompile(`/[-+]?\d+/[-+]?\d+/[-+]?\d+/[-+]?\d+ (-?\d+) \+?(\d+) `),     // HAProxy
		regexp.MustCompile(` [-\d.]+ [-\d.]+ [-\d.]+ (\d{3}) (?:\d{3}|-) \d+ (\d+)\x00`), // AWS's load balancers
		regexp.MustCompile(` REST\.\S+ \S+\x00(\d{3}) \S+ (\d+|-) `),                     // S3
		regexp.MustCompile(`\x00(\d{3}) (?:-|[A-Z,]+) \d+ (\d+) \d+ `),                   // Envoy, with a time of another form
		regexp.MustCompile(`\x00(?:from \S+ - )?(\d{3})[\s,;|](\d+)B?(?:[\s",;|]|$)`),    // most others, and chi
		regexp.MustCompile(`\bstatus[=:](\d{3})\b.*?\b(?:size|bytes|(?:body_)?bytes_sent)[=:](\d+)\b`),
	}
)

// readAny reads a request wherever it stands, in a line that readCommon refused.
func (r *accessRow) readAny(text string) (request string, ok bool) {
	// The patterns are slow, so they start shortly before the first possible target.
	const longestMethod = 20 // with its quote, its padding and a scheme
	target := len(text)
	for _, mark := range []string{" /", ` "/`, "://"} {
		if at := strings.Index(text[:target], mark); at >= 0 {
			target = at
		}
	}
	skipped := max(target-longestMethod, 0)
	tail := text[skipped:]
	for _, form := range requestForms {
		at := form.FindStringSubmatchIndex(tail)
		if at == nil {
			continue
		}
		before, after := text[:skipped+at[0]], tail[at[1]:]
		rest := before + "\x00" + after
		for _, form := range responseForms {
			if match := form.FindStringSubmatch(rest); match != nil {
				r.fields[accessStatus], r.fields[accessBytes] = match[1], match[2]
				break
			}
		}
		r.fields, _ = splitFields(r.fields, before+" "+after, ' ') // a stray quote only ends the words early
		return tail[at[2]:at[3]] + " " + tail[at[4]:at[5]], true
	}
	return "", false
}

// isHost tells a virtual host from what else may stand before the client: a
// proxy's address, a list of forwarded addresses, or the end of a syslog prefix.
func isHost(word string) bool {
	if strings.ContainsAny(word[len(word)-1:], ",:|]") {
		return false
	}
	if strings.ContainsAny(word[:1], "0123456789:") || strings.Count(word, ":") > 1 {
		_, err := netip.ParseAddr(word)
		return err != nil && kindOf(word) != timeKind
	}
	return true
}

// splitRequest splits a request line, such as "GET /a HTTP/1.1". HTTP/0.9 names
// no protocol, and some clients leave spaces in the target.
func splitRequest(line string) (method, target, protocol string, ok bool) {
	method, target, _ = strings.Cut(line, " ")
	if at := strings.LastIndex(target, " HTTP/"); at >= 0 {
		target, protocol = target[:at], target[at+1:]
	}
	target = strings.TrimSpace(target)
	isMethod := method != "" && !strings.ContainsFunc(method, func(r rune) bool { return (r < 'A' || r > 'Z') && r != '-' })
	return method, target, protocol, isMethod && target != "" && (protocol != "" || target[0] == '/')
}

// isPartial reports whether a response with an HTTP status holds less than the
// object: a range of it, "not modified", or what was sent before the client left.
func isPartial(status string) bool { return status == "206" || status == "304" || status == "499" }
