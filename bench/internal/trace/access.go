package trace

import (
	"errors"
	"net/netip"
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

// accessLayout reads the common and combined formats of nginx and Apache. A
// virtual host or a syslog prefix may come first, and more fields may follow.
func accessLayout() *layout {
	rows, words := make([][]string, 1), []string(nil)
	return &layout{
		format:      Access,
		description: "an access log",
		names:       accessNames,
		key:         []int{accessHost, accessURL},
		operation:   &operation{accessMethod, func(method string) bool { return method == "GET" || method == "HEAD" }},
		split: func(text string) ([][]string, error) {
			end := strings.Index(text, `] "`)
			start := strings.LastIndexByte(text[:max(end, 0)], '[')
			if start < 0 || !hasClock(text[start:end]) {
				return nil, notAccess
			}
			row := append(rows[0][:0], make([]string, len(accessNames))...)
			row[accessTime], row[accessZone], _ = strings.Cut(text[start+1:end], " ")
			words = slices.AppendSeq(words[:0], strings.FieldsSeq(text[:start]))
			if n := len(words); n >= 3 {
				copy(row, words[n-3:])
				if n >= 4 && words[n-3] != "-" && isHost(words[n-4]) {
					row[accessHost] = words[n-4]
				}
			}
			var err error
			words, err = splitFields(words[:0], text[end+1:], ' ')
			// Some servers leave the quotes in an agent's name unescaped.
			if errors.Is(err, errOpenQuote) || len(words) < 3 || len(words[1]) != 3 || !isDigits(words[1]) || words[2] != "-" && !isDigits(words[2]) {
				return nil, notAccess
			}
			var ok bool
			if row[accessMethod], row[accessURL], row[accessProtocol], ok = splitRequest(words[0]); !ok {
				return nil, badRequest
			}
			row[accessPath], _, _ = strings.Cut(row[accessURL], "?")
			copied := copy(row[accessStatus:accessAgent+1], words[1:])
			rows[0] = append(row, words[1+copied:]...)
			return rows, nil
		},
	}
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
