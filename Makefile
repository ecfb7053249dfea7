MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod))
LINT := bin/golangci-lint-v2.15.0

# each runs a command in every module, and stops at the first failure.
each = @set -e; for m in $(MODULES); do echo "== $$m"; (cd $$m && $(1)); done

.PHONY: test check bench

# Every module's tests, under the race detector. It is too slow for the root's long
# runs on one goroutine, such as those of hit ratios, which come first, without it.
test:
	go test $(TESTFLAGS) . -quick
	$(call each,GORACE=atexit_sleep_ms=0 go test -race -timeout 30m $(TESTFLAGS) ./...)

# Formatting, types and lint.
check: $(LINT)
	@bad=$$(gofmt -l .); test -z "$$bad" || { echo "not gofmt-clean: $$bad"; exit 1; }
	$(call each,go build ./... && go vet ./... && GOARCH=386 go vet ./... && $(CURDIR)/$(LINT) run)

# The comparison with other caches. Tables and charts go to bench/out.
bench:
	cd bench && go run ./cmd/compare $(BENCHFLAGS)

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv bin/golangci-lint $@
