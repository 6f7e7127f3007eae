#!/bin/sh
# Puts other releases of ClickHouse for the tests into DIR/engines. Needs pip.
#
# They come from chdb-core, the engine as its makers package it for Python, and
# cannot listen. BMPTEST_ENGINES names versions to use in place of the pinned
# ones. Answers are compared on the first and the last, which are the oldest release
# that is supported and the newest that was run. Of the others the tests only count
# the rows read: 26.9 is the one that drops a view's settings under readonly = 1.
set -eu

dir=${1:?usage: fetch-engines.sh DIR}/engines
versions=${BMPTEST_ENGINES:-26.3.0 26.9.0 26.11.1}

mkdir -p "$dir"
for version in $versions; do
	[ ! -d "$dir/$version" ] || continue
	echo "fetching ClickHouse $version (chdb-core, from PyPI) into $dir" >&2
	work=$(mktemp -d "$dir/fetch.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	python3 -m pip install --quiet --only-binary :all: --target "$work" "chdb-core==$version" >&2
	mv "$work" "$dir/$version"
done
echo "$versions"
