#!/usr/bin/env bash
# Runs the tests against real servers and routers, after installing any that are missing.
# Arguments go to "go test", and replace ./...
set -euo pipefail
cd "$(dirname "$0")/.."
export BMPTEST_SERVICES=${BMPTEST_SERVICES:-$HOME/.cache/bmpcollector-test}
scripts/setup.sh

# With these, the tests and the programs that they build share what is compiled.
export CGO_ENABLED=${CGO_ENABLED:-0} GOFLAGS="$(go env GOFLAGS) -trimpath -pgo=off"
[ -n "${BMPTEST_CAPTURES:-}" ] || echo "SKIPPED: the tests of public captures, because BMPTEST_CAPTURES is not set. See docs/development.md." >&2
echo "Running the tests. All of them take about twelve minutes on two cores." >&2
# The two slowest packages start first, and a third runs beside them, since much of their time is waiting.
arguments=()
for argument in "${@:-./...}"; do
	[ "$argument" != ./... ] || arguments+=(./test ./sinks/clickhouse)
	arguments+=("$argument")
done
exec go test -p 3 -timeout 30m "${arguments[@]}"
