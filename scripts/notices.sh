#!/bin/sh
# Prints the licences and notices of all that is linked into the programs, for the
# platform that GOOS and GOARCH name. Those licences require them to go with a binary.
set -eu
cd "$(dirname "$0")/.."

echo "bmpcollector and bgpbeacon contain the following software."
modules=$(CGO_ENABLED=0 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/...)
printf '%s\n' "Go $(go env GOVERSION) $(go env GOROOT)" "$modules" | LC_ALL=C sort -u | while read -r module version dir; do
	[ -n "$module" ] || continue
	# A module may carry code of other origin in a subdirectory, under that code's own licence.
	depth=3
	[ "$module" != Go ] || depth=1
	files=$(cd "$dir" && find . -maxdepth $depth -type f ! -name '*.go' ! -path '*/testdata/*' \
		\( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' -o -iname 'patents*' \) | LC_ALL=C sort)
	if [ -z "$files" ]; then
		echo "notices: $module has no licence file in $dir" >&2
		exit 1
	fi
	for file in $files; do
		printf '\n==== %s %s: %s ====\n\n' "$module" "$version" "${file#./}"
		cat "$dir/$file"
	done
done
