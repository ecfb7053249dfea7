package service

import (
	"fmt"
	"time"
)

// A Scenario is one kind of traffic, and the contenders that it tells apart.
type Scenario struct {
	Name, About string
	Contenders  []Contender

	// Demands are the requests a second, in one step after another. Each step settles for some
	// time and is then measured for some, both in quarters of the length given to Run.
	Demands          []int
	settle, measured int

	Changes int // parts that change in a second

	// These replace the constants of the same names, unless they are 0.
	memory                 int64
	dearWork, refreshAfter time.Duration

	equal bool // all products have the same size and work
	warm  bool // the cache has seen warmTime of this traffic
	flood bool // no product is asked for twice; otherwise they follow Zipf's law
}

const usualDemand, changeRate = 600, 100

const dearerWork = 300 * time.Millisecond

// Scenarios lists all that the service is measured in.
var Scenarios = []Scenario{
	{
		Name: "steady", About: fmt.Sprintf("The caches have already seen %.0f minutes of this traffic.", warmTime.Minutes()),
		Demands: []int{usualDemand}, settle: 1, measured: 4, warm: true,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursLimit, oursCost, oursBatch},
	},
	{
		Name: "equal", About: "The same, but all products have the mean size and the mean work.",
		Demands: []int{usualDemand}, settle: 1, measured: 3, warm: true, equal: true,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursCost, oursBoth},
	},
	{
		Name: "roomy", About: "As steady, but with four times the memory, which holds all the pages that are read within a refresh time.",
		Demands: []int{usualDemand}, settle: 1, measured: 3, warm: true, memory: 4 * Memory,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursCost, oursBoth},
	},
	{
		Name: "dear", About: fmt.Sprintf("As steady, but a dear row takes %v, and pages are refreshed only after an hour, "+
			"so that a page which is kept saves more queries.", dearerWork),
		Demands: []int{usualDemand / 2}, settle: 1, measured: 6, warm: true, dearWork: dearerWork, refreshAfter: time.Hour,
		Contenders: []Contender{otterOnly, oursLimit, oursCost},
	},
	{
		Name: "cold", About: "The caches start empty, at twice the usual demand.",
		Demands: []int{usualDemand * 2}, measured: 4,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursNoGate, oursLimit, oursBatch},
	},
	{
		Name: "overload", About: "Every request is for a product that nobody has asked for, and there are more and more.",
		Demands: []int{Capacity * 8 / 10, Capacity * 2, Capacity * 4, Capacity * 10}, settle: 1, measured: 1, flood: true,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursNoGate, oursLimit, oursBatch, otterGate},
	},
	{
		Name: "changes", About: fmt.Sprintf("Each page shows %d of %d parts, and %d parts change in a second. "+
			"Without tags, the service keeps an index of the pages that show each part, and removes those. "+
			"An answer is stale if it shows a part as it was before a removal that had ended when the request was sent.", PartsPerPage, Parts, changeRate),
		Demands: []int{usualDemand / 2}, settle: 1, measured: 5, Changes: changeRate,
		Contenders: []Contender{golangLRU, otterOnly, sturdy, oursBatch, oursTags},
	},
}
