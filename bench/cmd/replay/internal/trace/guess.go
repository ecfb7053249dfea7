package trace

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// originName matches the fields in which a shipper says where a log came from.
var originName = regexp.MustCompile(`(^|\.)(log\.(file|origin)|kubernetes|container|process)\.`)

// plainName reduces "request.Cache-Key" to "cachekey". The parts of a URL keep their
// parent, as in "urlpath", and every field about a log's origin is "origin".
func plainName(name string) string {
	if originName.MatchString(name) {
		return "origin"
	}
	if parent, part, ok := strings.Cut(name, "url."); ok && (parent == "" || strings.HasSuffix(parent, ".")) {
		name = "url" + part
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name[strings.LastIndexByte(name, '.')+1:])
}

// These patterns match what plainName gives.
var (
	// keyNames are the usual names of a key's column, best first.
	keyNames = strings.Fields("key cachekey requesturi requesturl clientrequesturi urloriginal urlfull url uri csuristem requestpath urlpath path request objectid objid")

	likelyKeyName = regexp.MustCompile(`(key|id|url|uri|path|name)$|^(k|object|obj|item|page|resource|file|block|lba|offset|sku|user|product)$`)
	sizeName      = regexp.MustCompile(`size|bytes|length|^len$|^weight$|^cost$`)
	otherSizeName = regexp.MustCompile(`key|header|^request|^req|received|read$|^csbytes$`)
	unitName      = regexp.MustCompile(`[kmg]i?b(ytes)?$|kilo|mega`)
	statusName    = regexp.MustCompile(`^(http|sc|response|downstream)?status(code)?$|^responsecode$`)
	hostName      = regexp.MustCompile(`^(host|vhost|httphost|cshost|servername|authority|urldomain|domain)$`)
	queryName     = regexp.MustCompile(`^(urlquery|csuriquery|query|querystring|args)$`)
	otherName     = regexp.MustCompile(`^(origin|ts|t|date|level|ttl|count|code|pid|port|line|ms|rt|took)$|time|latency|duration|elapsed|status|referr?er|agent|^(request|req|trace|span)id$`)

	// outcomes fill columns that have few values and are not keys.
	outcomes = strings.Fields("hit miss true false ok debug info warn warning error")
)

// httpStatus matches the statuses that servers often give.
var httpStatus = regexp.MustCompile(`^(20[0-6]|30[1-8]|4[012]\d|499|50[0-4])$`)

func (c *column) isKeyByName() bool { return c.name == "key" || c.name == "cachekey" }

func (c *column) hasKeyName() bool { return slices.Contains(keyNames, c.name) }

func (c *column) holdsRequests() bool {
	_, _, protocol, ok := splitRequest(c.example)
	return ok && (c.kind == pathKind && protocol != "" || c.name == "request")
}

func (c *column) holdsStatuses() bool {
	return c.counts["200"] > 0 && !slices.ContainsFunc(slices.Collect(maps.Keys(c.counts)), func(v string) bool { return !httpStatus.MatchString(v) })
}

func isUsualName(name string) bool {
	name = plainName(name)
	return slices.Contains(keyNames, name) || slices.Contains(operationNames, name) ||
		slices.Contains([]string{"id", "object", "item", "page", "size", "bytes", "time", "timestamp", "ts"}, name)
}

// namedKeys returns the columns that have a usual name for keys, best first. A
// field that few lines have, such as the path of a file loaded at the start, comes last.
func namedKeys(columns []*column) []*column {
	found, most := filter(columns, (*column).hasKeyName), 0
	for _, c := range found {
		most = max(most, c.filled)
	}
	rank := func(c *column) int {
		if 10*c.filled < most {
			return len(keyNames)
		}
		return slices.Index(keyNames, c.name)
	}
	slices.SortStableFunc(found, func(a, b *column) int { return cmp.Or(rank(a)-rank(b), b.filled-a.filled) })
	return found
}

// likeliestKey returns the column whose values look most like keys, or nil. Keys
// have many values, which repeat.
func likeliestKey(columns []*column) (best *column) {
	highest := 0.0
	for _, c := range columns {
		if len(c.counts) < 2 || c.kind == timeKind || c.holdsOperations() || otherName.MatchString(c.name) || sizeName.MatchString(c.name) ||
			slices.Contains(outcomes, strings.ToLower(c.example)) {
			continue
		}
		// Numbers and addresses have many values without being keys.
		score := float64(len(c.counts)) * [kinds]float64{pathKind: 1000, textKind: 10, integerKind: 1, addressKind: 0.5, fractionKind: 0.001}[c.kind]
		if c.numeric() { // a measurement seldom repeats
			repeats := 1 - float64(len(c.counts))/float64(c.filled+1)
			score *= math.Pow(min(3*repeats, 1), 2)
		}
		if likelyKeyName.MatchString(c.name) {
			score *= 50
		}
		if c.rising || c.unique() && c.kind != pathKind {
			score = min(score, 1) / 2
			if c.rising && c.at == 0 {
				score /= 2 // a time usually comes first
			}
		}
		if score > highest {
			best, highest = c, score
		}
	}
	return best
}

// fewKeys is the most keys that look like an API's endpoints, and not like its objects.
const fewKeys = 20

// likelierID returns the column that is more likely to name the objects than a key
// with so few values, such as a product's ID beside "GET /api/batch". It may be nil.
func likelierID(columns []*column, keys int) *column {
	return likeliestKey(filter(columns, func(c *column) bool {
		isID := likelyKeyName.MatchString(c.name) && keys <= fewKeys && len(c.counts) >= 10*keys
		return (isID || keys == 1) && !c.rising && !c.unique() && c.kind != addressKind
	}))
}

// hasLikelierID reports whether a layout's lines have a likelier key than the log
// that is quoted in them. inner is that log's layout, and quoted is its sample.
func (l *layout) hasLikelierID(sample []Line, inner *layout, quoted []Line) bool {
	if inner.format != Access {
		return false
	}
	urls := inner.columns[accessURL]
	urls.measure(inner.rows(quoted))
	return urls.filled > 0 && len(urls.counts) <= fewKeys && likelierID(l.measure(l.rows(sample)), len(urls.counts)) != nil
}

var (
	// siteTitle matches the titles of a column that holds the host that a request was
	// for. A title that hostTitle matches may also be the machine's name, or the client's.
	siteTitle = regexp.MustCompile(`(?i)(^|[._-])((client)?req(uest)?|http|url|headers?|cs|virtual|v|forwarded)[._(-]?(host([_-]?(name|header))?|domain)\)?$|authority$`)
	hostTitle = regexp.MustCompile(`(?i)^(host|domain([_-]?name)?|site|server[._-]?(name|address))$`)

	fullURL = regexp.MustCompile(`^([A-Z]+ )?\w+://`)
)

// likeliestSite returns the column that holds a request's virtual host, or nil.
func likeliestSite(columns []*column) *column {
	found := filter(columns, func(c *column) bool { return c.filled > 0 && siteTitle.MatchString(c.title) })
	if found == nil {
		found = filter(columns, func(c *column) bool { return hostTitle.MatchString(c.title) && c.holdsDomains() })
	}
	slices.SortStableFunc(found, func(a, b *column) int { return len(b.counts) - len(a.counts) })
	return first(found)
}

// holdsDomains reports whether nearly all values are names with a dot. Machines mostly
// have names without one, and many clients have only an address.
func (c *column) holdsDomains() bool {
	domains := 0
	for value, n := range c.counts {
		if strings.Contains(value, ".") && kindOf(value) == textKind {
			domains += n
		}
	}
	return 10*domains > 9*c.filled
}

// likelySizes returns the columns that look like sizes, best first: those named
// so, then other whole numbers. Under some other name, they must follow the key.
func (p *plan) likelySizes(rows [][]string) []*column {
	// An access log and a W3C log have a field for the bytes sent.
	if p.format == Access && (p.o.NeedSizes || p.columns[accessBytes].filled > 0) {
		return []*column{p.columns[accessBytes]}
	}
	if sent := p.titled("sc-bytes"); sent != nil || p.fixed {
		return sent
	}
	var found []*column
	rank := map[*column]int{} // the higher the better
	for _, c := range p.others() {
		isNumber := c.kind == integerKind && !c.rising && c.mean >= 10 && !c.holdsStatuses() && !otherName.MatchString(c.name)
		named, follows := sizeName.MatchString(c.name), isNumber && p.followsKey(c, rows)
		if c.filled > 0 && (named || follows || isNumber && c.name == "") {
			found = append(found, c)
		}
		switch {
		case otherSizeName.MatchString(c.name) || unitName.MatchString(c.name) || !c.numeric():
			rank[c] = -1
		case named:
			rank[c] = 2
		case follows && len(c.counts) > 1:
			rank[c] = 1
		}
	}
	slices.SortStableFunc(found, func(a, b *column) int { return cmp.Or(rank[b]-rank[a], cmp.Compare(b.mean, a.mean)) })
	return found
}

// followsKey reports whether a key mostly keeps its value in a column.
func (p *plan) followsKey(c *column, rows [][]string) bool {
	last, same, changed := map[string]string{}, 0, 0
	for _, row := range rows {
		key := p.keyOf(row)
		if value, ok := last[key]; ok && value == c.of(row) {
			same++
		} else if ok {
			changed++
		}
		last[key] = c.of(row)
	}
	return same >= changed
}
