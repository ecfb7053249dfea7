MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod))
LINT := bin/golangci-lint-v2.15.0

# each runs a command in every module, and stops at the first failure.
each = @set -e; for m in $(MODULES); do echo "== $$m"; (cd $$m && $(1)); done

# The packages that are also tested as users compile them. The list must have every
# package with a test or an assertion that is skipped under the race detector.
PLAIN := . ./internal/hitratio ./memory

# Compiling is most of the cost of a first run. So the tests leave vet to `make check`, the
# compiler collects its garbage less often, and the race pass inlines nothing outside the
# standard library, which makes each instance of Cache less than half as costly to compile.
GOTEST := go test -vet=off -timeout 30m -toolexec 'env GOGC=400'
RACEFLAGS := -race -gcflags='all=-l -dwarf=false' -gcflags=std=

RACE := $(addprefix test-race-,$(MODULES))
PLATFORMS := darwin/arm64 windows/amd64 js/wasm linux/riscv64

.PHONY: test test-plain $(RACE) check bench

# Two passes run at a time, as each has spells in which it uses one core or none. The Redis
# tier's comes after them, alone: its leases and timeouts run in real time.
test:
	@$(MAKE) --no-print-directory -j2 test-plain $(filter-out test-race-redistier,$(RACE))
	@$(MAKE) --no-print-directory test-race-redistier

# -short runs the memory tests at a smaller scale.
test-plain:
	$(GOTEST) -short $(TESTFLAGS) $(PLAIN)
	cd bench && $(GOTEST) $(TESTFLAGS) ./internal/protosize

$(RACE): test-race-%:
	cd $* && GORACE=atexit_sleep_ms=0 $(GOTEST) $(RACEFLAGS) $(TESTFLAGS) ./...

# Formatting, types and lint, and that the library builds for other platforms.
check: $(LINT)
	@bad=$$(gofmt -l .); test -z "$$bad" || { echo "not gofmt-clean: $$bad"; exit 1; }
	$(call each,go build ./... && go vet ./... && GOARCH=386 go vet ./... && $(CURDIR)/$(LINT) run)
	@set -e; for p in $(PLATFORMS); do echo "== $$p"; GOOS=$${p%/*} GOARCH=$${p#*/} go build . ./lru ./memory; done

# The comparison with other caches. Tables and charts go to bench/out.
bench:
	cd bench && go run ./cmd/compare $(BENCHFLAGS)

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv bin/golangci-lint $@
