#!/bin/sh
# Builds the collector and runs it with a simulated network. It needs only Go.
# Any arguments go to "bmpcollector demo".
set -eu
cd "$(dirname "$0")/.."

echo "Building bin/bmpcollector. The first time, this fetches and compiles its libraries, which takes about a minute." >&2
start=$(date +%s)
# Profile-guided optimization would double the wait, and the demo does not need its speed.
CGO_ENABLED=0 go build -trimpath -pgo=off -o bin/ ./cmd/bmpcollector &
build=$!
trap 'kill $build; exit 130' INT TERM
shown=0
while kill -0 $build 2>/dev/null; do
	sleep 0.2
	if [ $(($(date +%s) - start)) -ge $((shown + 10)) ]; then
		shown=$((shown + 10))
		echo "Still building, after $shown s." >&2
	fi
done
wait $build
trap - INT TERM
exec bin/bmpcollector demo "$@"
