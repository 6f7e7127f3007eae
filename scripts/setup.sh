#!/usr/bin/env bash
# Installs what the tests need, on a Debian machine that has only Go, and says so first.
set -euo pipefail
cd "$(dirname "$0")/.."
services=${BMPTEST_SERVICES:-$HOME/.cache/bmpcollector-test}

packages=(bgpdump bird2 bzip2 chromium curl fonts-dejavu-core frr gobgpd kcat pmacct prometheus prometheus-alertmanager protobuf-compiler python3-confluent-kafka python3-protobuf rtr-tools stayrtr xz-utils zookeeper zstd)
# These may have come from elsewhere than Debian.
for need in make:make cc:gcc cc:libc6-dev java:default-jre-headless mvn:maven npm:npm unshare:util-linux; do
	command -v "${need%:*}" >/dev/null || packages+=("${need#*:}")
done
python3 -m pip --version >/dev/null 2>&1 || packages+=(python3-pip)

if command -v dpkg-query >/dev/null; then
	missing=()
	for package in "${packages[@]}"; do
		[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
	done
	if [ ${#missing[@]} -gt 0 ]; then
		echo "The tests need these Debian packages, which will now be installed as root:" >&2
		echo "    ${missing[*]}" >&2
		echo "Debian starts some of them as services. The tests start their own, so you may disable those." >&2
		root=()
		[ "$(id -u)" = 0 ] || root=(sudo)
		"${root[@]}" apt-get update -qq
		"${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
	fi
else
	echo "This is not Debian, so install the equivalents of these packages yourself: ${packages[*]}" >&2
fi

if [ ! -d "$services/kafka/libs" ] || [ ! -x "$services/clickhouse/clickhouse" ]; then
	echo "Apache Kafka (from Maven Central) and ClickHouse (from npm) will now be fetched into $services." >&2
fi
scripts/fetch-clickhouse.sh "$services"
scripts/fetch-engines.sh "$services" >/dev/null
scripts/fetch-kafka.sh "$services"
