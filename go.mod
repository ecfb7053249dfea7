module github.com/shardlru/shardlru

go 1.25

require (
	github.com/anishathalye/porcupine v0.1.4
	github.com/cespare/xxhash/v2 v2.3.0
	github.com/stretchr/testify v1.7.1
	go.uber.org/goleak v1.1.11
	pgregory.net/rapid v1.3.0
)

require (
	github.com/davecgh/go-spew v1.1.0 // indirect
	github.com/pmezard/go-difflib v1.0.0 // indirect
	gopkg.in/yaml.v3 v3.0.0-20200313102051-9f266ea9e77c // indirect
)
