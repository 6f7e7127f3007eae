#!/bin/sh
# Puts a ClickHouse server for the tests into DIR/clickhouse. Needs npm and cc.
#
# The engine is the real one, as the chDB project packages it in a shared
# library; clickhouse-launcher.c runs it as `clickhouse local`.
set -eu

version=26.7.3-stable.1
dir=${1:?usage: fetch-clickhouse.sh DIR}/clickhouse
launcher=$(cd "$(dirname "$0")" && pwd)/clickhouse-launcher.c
stamp="$version $(cksum <"$launcher")"

if [ -x "$dir/clickhouse" ] && [ "$(cat "$dir/version" 2>/dev/null)" = "$stamp" ]; then
	exit 0
fi

case "$(uname -s)-$(uname -m)" in
Linux-x86_64) platform=linux-x64-gnu ;;
Linux-aarch64) platform=linux-arm64-gnu ;;
Darwin-arm64) platform=darwin-arm64 ;;
Darwin-x86_64) platform=darwin-x64 ;;
*)
	echo "no ClickHouse package for $(uname -sm); set BMPTEST_CLICKHOUSE to the DSN of a server" >&2
	exit 1
	;;
esac

mkdir -p "$dir"
dir=$(cd "$dir" && pwd)
work=$(mktemp -d "$dir/fetch.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

echo "fetching ClickHouse $version" >&2
tar -xzf "$(npm pack --silent "@chdb/lib-$platform@$version")" package/libchdb.so

handler=$(LC_ALL=C grep -abo -m1 '[A-Z0-9]*19KillingErrorHandler' package/libchdb.so | cut -d: -f1)
cc -DENGINE="\"$dir/libchdb.so\"" -DHANDLER_NAME="${handler:-0}" -o clickhouse "$launcher" -ldl

mv package/libchdb.so clickhouse "$dir"
echo "$stamp" >"$dir/version"
