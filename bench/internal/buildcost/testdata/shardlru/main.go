package main

import (
	"fmt"

	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/shardlru/caches"
	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/shardlru/handler"
)

func main() { fmt.Println(handler.Serve(caches.New(), "token")) }
