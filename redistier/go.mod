module github.com/shardlru/shardlru/redistier

go 1.26.0

// A clone builds against its own root. Users get the version required below,
// which each release sets: see docs/releasing.md.
replace github.com/shardlru/shardlru => ../

require (
	github.com/redis/rueidis v1.0.80
	github.com/shardlru/shardlru v0.1.0
	github.com/stretchr/testify v1.7.1
	go.uber.org/goleak v1.1.11
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/davecgh/go-spew v1.1.0 // indirect
	github.com/pmezard/go-difflib v1.0.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	gopkg.in/yaml.v3 v3.0.0-20200313102051-9f266ea9e77c // indirect
)
