package main

import (
	"fmt"

	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/otter/caches"
	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/otter/handler"
)

func main() { fmt.Println(handler.Serve(caches.New(), "token")) }
