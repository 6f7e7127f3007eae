#!/bin/sh
# Puts a ClickHouse server for the tests into DIR/clickhouse. Needs npm and cc.
#
# The engine is the real one, as the chDB project packages it in a shared
# library; a launcher of a few lines runs it as `clickhouse local`.
set -eu

version=26.7.3-stable.1
dir=${1:?usage: fetch-clickhouse.sh DIR}/clickhouse

if [ -x "$dir/clickhouse" ] && [ "$(cat "$dir/version" 2>/dev/null)" = "$version" ]; then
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

cat >launcher.c <<'C'
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char **argv) {
	void *engine = dlopen(ENGINE, RTLD_NOW);
	void *(*run)(int, char **) = engine ? dlsym(engine, "chdb_query_cmdline") : NULL;
	if (!run) {
		fprintf(stderr, "%s\n", dlerror());
		return 1;
	}
	const char *(*failure)(void *) = dlsym(engine, "chdb_result_error");
	const char *message = failure(run(argc, argv));
	if (message) {
		fprintf(stderr, "%s\n", message);
	}
	return message != NULL;
}
C
cc -DENGINE="\"$dir/libchdb.so\"" -o clickhouse launcher.c -ldl

mv package/libchdb.so clickhouse "$dir"
echo "$version" >"$dir/version"
