MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod))
LINT := bin/golangci-lint-v2.15.0

# each runs a command in every module, and stops at the first failure.
each = @set -e; for m in $(MODULES); do echo "== $$m"; (cd $$m && $(1)); done

# Compiling is most of the cost of a first run. So the tests leave vet to `make check`, and the
# compiler collects its garbage less often. Under the race detector it also inlines only within
# the runtime and the locks, which makes each instance of Cache less than half as costly.
GOTEST := go test -vet=off -timeout 30m
PLAINTEST := $(GOTEST) -toolexec 'env GOGC=400' $(TESTFLAGS)
RACEFLAGS := -race -gcflags='all=-l -dwarf=false' $(foreach p,runtime internal/... sync/...,-gcflags=$(p)=-dwarf=false)
RACETEST := GORACE=atexit_sleep_ms=0 $(GOTEST) -toolexec 'env GOGC=off GOMEMLIMIT=2GiB' $(RACEFLAGS) -short $(TESTFLAGS)

PLATFORMS := darwin/arm64 windows/amd64 js/wasm linux/riscv64

.PHONY: test test-root test-bench test-metrics build-redistier test-plain check bench

# Two modules run at a time, as each has spells in which it uses one core or none. What they
# share is compiled first, or both would compile it. The Redis tier's tests run last and
# alone, as its leases and timeouts run in real time.
test:
	$(RACETEST) -c -o /dev/null ./example
	@$(MAKE) --no-print-directory -j2 test-root test-bench build-redistier test-metrics
	cd redistier && $(RACETEST) ./...

test-root:
	$(RACETEST) ./...

# The package at the top of bench has only benchmarks.
test-bench:
	cd bench && $(RACETEST) ./cmd/... ./internal/...

test-metrics:
	cd promstats && $(RACETEST) ./...
	cd otelstats && $(RACETEST) ./...

build-redistier:
	cd redistier && $(RACETEST) -c -o /dev/null . ./example

# The tests as users compile them, and in full. This must list every package with a test
# or an assertion that is skipped under the race detector.
test-plain:
	$(PLAINTEST) . ./internal/hotkeys ./internal/test/hitratio ./internal/test/manytypes ./memory
	cd bench && $(PLAINTEST) ./internal/protosize

# Formatting, types and lint, and that the library builds for other platforms.
check: $(LINT)
	@bad=$$(gofmt -l .); test -z "$$bad" || { echo "not gofmt-clean: $$bad"; exit 1; }
	$(call each,go build ./... && go vet ./... && GOARCH=386 go vet ./... && $(CURDIR)/$(LINT) run)
	@set -e; for p in $(PLATFORMS); do echo "== $$p"; GOOS=$${p%/*} GOARCH=$${p#*/} go build . ./backend ./lru ./memory; done

# The comparison with other caches. Tables and charts go to bench/out.
bench:
	cd bench && go run ./cmd/compare $(BENCHFLAGS)

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv bin/golangci-lint $@
