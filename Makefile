# docs/development.md says what each target needs.
BMPTEST_SERVICES ?= $(HOME)/.cache/bmpcollector-test
PACKAGES ?= ./...
FUZZTIME ?= 3m

.PHONY: build lint check services test engines race bench fuzz pgo dist
services test engines race bench pgo: export BMPTEST_SERVICES := $(BMPTEST_SERVICES)

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/bmpcollector ./cmd/bgpbeacon

lint:
	scripts/lint.sh

# All that needs no server, with fewer seeds. The flags let the steps share what they compile.
check: export CGO_ENABLED := 0
check: export GOFLAGS := $(shell go env GOFLAGS) -trimpath -pgo=off
check: lint
	BMPTEST_SERVICES= BMPTEST_CAPTURES= go test -short $(TESTFLAGS) $(PACKAGES)

services:
	scripts/setup.sh

test:
	scripts/test.sh $(TESTFLAGS) $(PACKAGES)

# To try another release of ClickHouse: make engines VERSIONS=26.9.0
engines:
	BMPTEST_ENGINES='$(VERSIONS)' scripts/test.sh -count 1 -v -run EveryClickHouseRelease ./test

# The tag keeps the zstd of a release, and spares compiling one in C.
race:
	CGO_ENABLED=1 scripts/test.sh -race -tags pebblegozstd -timeout 40m $(TESTFLAGS) $(PACKAGES)

# One package at a time, so that nothing else runs beside a measurement.
# BENCH=Sinks/kafka runs only that one of ./test.
bench: services
	$(if $(BENCH),,go test -run '^$$' -bench Parse ./bgpparse)
	go test -run '^$$' -bench '$(or $(BENCH),.)' -benchtime 1x -timeout 90m -p 1 ./test ./internal/collector

fuzz:
	@git grep -o '^func Fuzz[A-Za-z]*' | sed 's|/[^/]*:func||' | while read -r dir target; do \
		echo "$$dir $$target"; go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) "./$$dir" || exit; \
	done

# The compiler finds this profile by its name, and optimizes for it.
pgo: services
	go test -trimpath -c -o bin/profiled ./internal/collector
	bin/profiled -test.run '^$$' -test.bench Decode -test.benchtime 5s -test.cpuprofile bin/cpu.prof
	cd bin && go tool pprof -proto -ignore internal/testkit/load -output ../cmd/bmpcollector/default.pgo profiled cpu.prof

dist:
	scripts/dist.sh
