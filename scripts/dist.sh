#!/bin/sh
# Builds the release files into dist/: an archive of static binaries for each
# target, a .deb for each Linux target, and SHA256SUMS.
#
#   VERSION     default: from git describe
#   TARGETS     default: linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
#   DIST        default: dist
#   MAINTAINER  the .deb's Maintainer field
set -eu
umask 022
cd "$(dirname "$0")/.."

version=${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo unknown)}
version=${version#v}
targets=${TARGETS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}
dist=${DIST:-dist}
maintainer=${MAINTAINER:-bmpcollector <root@localhost>}

case $version in
'' | *[!A-Za-z0-9.+-]*)
	echo "dist: the version '$version' may hold only letters, digits, '.', '+' and '-'" >&2
	exit 2
	;;
esac

# dpkg sorts "~" before a release and "+" after it, and takes "-" for the start
# of a packaging revision. Without a tag, the commit's time gives the order.
case $version in
[0-9]*.*) deb_version=$(echo "$version" | sed -E 's/-(alpha|beta|rc)/~\1/; s/-/+/g') ;;
*) deb_version=0~$(git log -1 --format=%ct 2>/dev/null || echo 0).$(echo "$version" | tr - +) ;;
esac

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
trap 'exit 1' INT TERM
mkdir -p "$dist" "$stage/out"

# unlink_absent PAGE leaves the text of each link to a file that is not shipped, such as source code.
unlink_absent() {
	grep -oE '\]\([^):#]+' "$1" | cut -c3- | sort -u | while read -r link; do
		[ ! -e "$(dirname "$1")/$link" ] || continue
		sed -E "s|\[([^][]*)\]\($link(#[^)]*)?\)|\1|g" "$1" >"$1.new"
		mv "$1.new" "$1"
	done
}

# copy_docs DIR keeps the layout, so that the links between the pages work.
copy_docs() {
	mkdir -p "$1/deploy" "$1/event"
	cp -R README.md docs "$1"
	cp -R deploy/bmpcollector.yaml deploy/clickhouse deploy/systemd deploy/grafana deploy/prometheus "$1/deploy"
	cp event/*.proto "$1/event"
	GOOS=$os GOARCH=$arch scripts/notices.sh >"$1/THIRD-PARTY-NOTICES"
	find "$1" -name '*.go' -delete
	for page in "$1/README.md" "$1"/docs/*.md; do
		unlink_absent "$page"
	done
	chmod -R u=rwX,go=rX "$1"
}

# build_deb ARCH BINDIR
build_deb() {
	root=$stage/deb-$1
	mkdir -p "$root/DEBIAN" "$root/usr/bin" "$root/lib/systemd/system" "$root/etc/bmpcollector"
	install -m 755 "$2/bmpcollector" "$2/bgpbeacon" "$root/usr/bin"
	install -m 644 deploy/systemd/bmpcollector.service "$root/lib/systemd/system"
	install -m 644 deploy/bmpcollector.yaml "$root/etc/bmpcollector"
	copy_docs "$root/usr/share/doc/bmpcollector"
	kib=$(du -sk "$root" | cut -f1)
	install -m 755 deploy/deb/postinst deploy/deb/prerm deploy/deb/postrm "$root/DEBIAN"
	echo /etc/bmpcollector/bmpcollector.yaml >"$root/DEBIAN/conffiles"
	{
		cat deploy/deb/control
		printf 'Version: %s\nArchitecture: %s\nMaintainer: %s\nInstalled-Size: %s\n' "$deb_version" "$1" "$maintainer" "$kib"
	} >"$root/DEBIAN/control"
	# Not zstd, the default on Ubuntu, which Debian 11 cannot unpack.
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$stage/out/bmpcollector_${deb_version}_$1.deb" >/dev/null
}

for target in $targets; do
	os=${target%/*} arch=${target#*/}
	name=bmpcollector_${version}_${os}_$arch
	echo "dist: building $name" >&2
	copy_docs "$stage/$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.version=$version" \
		-o "$stage/$name/" ./cmd/bmpcollector ./cmd/bgpbeacon
	tar -C "$stage" -czf "$stage/out/$name.tar.gz" "$name"
	if [ "$os" != linux ]; then
		continue
	elif command -v dpkg-deb >/dev/null; then
		build_deb "$arch" "$stage/$name"
	else
		echo "dist: SKIPPED the .deb for $arch: dpkg-deb is not installed" >&2
	fi
done

sum=sha256sum
command -v $sum >/dev/null || sum="shasum -a 256"
(cd "$stage/out" && $sum bmpcollector_* >SHA256SUMS)
cp "$stage"/out/* "$dist"
cat "$dist/SHA256SUMS"
