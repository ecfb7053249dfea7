package main

import (
	"fmt"

	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/golang-lru/caches"
	"github.com/shardlru/shardlru/bench/internal/buildcost/testdata/golang-lru/handler"
)

func main() { fmt.Println(handler.Serve(caches.New(), "token")) }
