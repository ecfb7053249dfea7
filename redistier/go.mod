module github.com/shardlru/shardlru/redistier

go 1.26.0

// A clone builds against its own root. Users get the version required below,
// which each release sets: see docs/releasing.md.
replace github.com/shardlru/shardlru => ../

require (
	github.com/redis/rueidis v1.0.80
	github.com/shardlru/shardlru v0.1.0
	github.com/stretchr/testify v1.12.1
	go.uber.org/goleak v1.3.0
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	go.yaml.in/yaml/v3 v3.0.6 // indirect
	golang.org/x/sys v0.50.0 // indirect
)
