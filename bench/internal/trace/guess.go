package trace

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
)

// These patterns match what plainName gives.
var (
	// keyNames are the usual names of a key's column, best first.
	keyNames = strings.Fields("key cachekey requesturi requesturl clientrequesturi urloriginal urlfull url uri csuristem requestpath urlpath path request objectid objid")

	likelyKeyName = regexp.MustCompile(`(key|id|url|uri|path|name)$|^(k|object|obj|item|page|resource|file|block|lba|offset|sku|user|product)$`)
	sizeName      = regexp.MustCompile(`size|bytes|length|^len$|^weight$|^cost$`)
	otherSizeName = regexp.MustCompile(`key|header|^request|^req|received|read$|^csbytes$`)
	unitName      = regexp.MustCompile(`[kmg]i?b(ytes)?$|kilo|mega`)
	statusName    = regexp.MustCompile(`^(http|sc|response|downstream)?status(code)?$|^responsecode$`)
	hostName      = regexp.MustCompile(`^(host|vhost|httphost|cshost|servername|authority|urldomain|urlquery|csuriquery|query|querystring|args)$`)
	otherName     = regexp.MustCompile(`^(origin|ts|t|date|level|ttl|count|code|pid|port|line|ms|rt|took)$|time|latency|duration|elapsed|status|referr?er|agent|^(request|req|trace|span)id$`)

	// outcomes fill columns that have few values and are not keys.
	outcomes = strings.Fields("hit miss true false ok debug info warn warning error")
)

// httpStatus matches the statuses that servers often give.
var httpStatus = regexp.MustCompile(`^(20[0-6]|30[1-8]|4[012]\d|499|50[0-4])$`)

func (c *column) isKeyByName() bool { return c.name == "key" || c.name == "cachekey" }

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
func namedKeys(columns []column) []int {
	var found []int
	most := 0
	for i, c := range columns {
		if slices.Contains(keyNames, c.name) {
			found, most = append(found, i), max(most, c.filled)
		}
	}
	rank := func(i int) int {
		if 10*columns[i].filled < most {
			return len(keyNames)
		}
		return slices.Index(keyNames, columns[i].name)
	}
	slices.SortStableFunc(found, func(a, b int) int { return cmp.Or(rank(a)-rank(b), columns[b].filled-columns[a].filled) })
	return found
}

// likeliestKey returns the column whose values look most like keys, or -1. Keys
// have many values, which repeat.
func likeliestKey(columns []column) int {
	best, highest := -1, 0.0
	for i, c := range columns {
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
			if c.rising && i == 0 {
				score /= 2 // a time usually comes first
			}
		}
		if score > highest {
			best, highest = i, score
		}
	}
	return best
}

// likelySizes returns the columns that look like sizes, best first: those named
// so, then other whole numbers. Under some other name, they must follow the key.
func (p *plan) likelySizes(columns []column, rows [][]string) []int {
	var found []int
	follows := make([]bool, len(columns))
	for i, c := range columns {
		isNumber := c.kind == integerKind && !c.rising && c.mean >= 10 && !c.holdsStatuses() && !otherName.MatchString(c.name)
		follows[i] = isNumber && p.followsKey(i, rows)
		if !slices.Contains(p.keyAt, i) && c.filled > 0 && (sizeName.MatchString(c.name) || follows[i] || isNumber && c.name == "") {
			found = append(found, i)
		}
	}
	rank := func(i int) int {
		switch name := columns[i].name; {
		case otherSizeName.MatchString(name) || unitName.MatchString(name) || !columns[i].numeric():
			return 3
		case sizeName.MatchString(name):
			return 0
		case follows[i] && len(columns[i].counts) > 1:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(found, func(a, b int) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(columns[b].mean, columns[a].mean)) })
	return found
}

// followsKey reports whether a key mostly keeps its value in a column.
func (p *plan) followsKey(column int, rows [][]string) bool {
	last, same, changed := map[string]string{}, 0, 0
	for _, row := range rows {
		key := p.keyOf(row)
		if value, ok := last[key]; ok && value == row[column] {
			same++
		} else if ok {
			changed++
		}
		last[key] = row[column]
	}
	return same >= changed
}
