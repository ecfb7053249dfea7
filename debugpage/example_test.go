package debugpage_test

import (
	"log"
	"net/http"
	"strconv"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/debugpage"
)

func Example() {
	users := shardlru.Must(shardlru.New(shardlru.Config[int, int]{Capacity: 10_000, RecordStats: true, Forecast: true}))

	var page debugpage.Page
	debugpage.Add(&page, "users", users, strconv.Atoi)

	internal := http.NewServeMux() // the page shows keys, so keep it off the public port
	internal.Handle("/debug/caches", &page)
	log.Fatal(http.ListenAndServe("localhost:6060", internal))
}
