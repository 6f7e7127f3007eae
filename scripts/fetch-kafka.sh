#!/bin/sh
# Puts an Apache Kafka broker for the tests into DIR/kafka. Needs Maven and
# Java 17 or later.
set -eu

pom=$(cd "$(dirname "$0")" && pwd)/kafka-pom.xml
dir=${1:?usage: fetch-kafka.sh DIR}/kafka

if [ -d "$dir/libs" ] && cmp -s "$pom" "$dir/pom.xml"; then
	exit 0
fi

for program in java mvn; do
	if ! command -v "$program" >/dev/null; then
		echo "$program is not installed; install it, or set BMPTEST_KAFKA to the address of a broker" >&2
		exit 1
	fi
done

mkdir -p "$dir"
dir=$(cd "$dir" && pwd)
work=$(mktemp -d "$dir/fetch.XXXXXX")
trap 'rm -rf "$work"' EXIT
cp "$pom" "$work/pom.xml"

echo "fetching Apache Kafka" >&2
mvn --batch-mode --quiet --file "$work/pom.xml" -DoutputDirectory="$work/libs" \
	org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies

rm -rf "$dir/libs"
mv "$work/libs" "$work/pom.xml" "$dir"
