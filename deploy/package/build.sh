#!/usr/bin/env bash
# Builds the release packages: an archive for each target, a .deb for each
# Linux one, and their checksums.
set -euo pipefail

readonly all_targets=(linux/amd64 linux/arm64 darwin/amd64 darwin/arm64)
readonly programs=(scion-proxy origin replayer)
readonly nfpm_module=github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

usage() {
	cat <<USAGE
usage: $0 [--out FOLDER] [--version VERSION] [TARGET...]

  TARGET     any of ${all_targets[*]} (default: all)
  --out      where the packages go (default: dist in the repository)
  --version  such as 1.2.0 (default: from git)
USAGE
}

refuse() {
	echo "$(basename "$0"): $1" >&2
	exit 2
}

# A .deb's version must begin with a digit, so an untagged commit is 0.0.0+...
version_from_git() {
	git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null | sed -E 's/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/(\+.*)\+/\1./' ||
		TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format='0.0.0+%cd.g%h' 2>/dev/null
}

compile() { # OS ARCH FOLDER
	GOOS=$1 GOARCH=$2 go build -trimpath -o "$3/" \
		-ldflags "-s -w -X $(go list -m)/internal/text/cli.version=$version" ./cmd/...
}

# The programs print their own completions, so this needs a build that runs here.
write_completions() { # FOLDER
	compile "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/host"
	mkdir -p "$1"/{bash,zsh,fish}
	for program in "${programs[@]}"; do
		"$work/host/$program" completion bash >"$1/bash/$program"
		"$work/host/$program" completion zsh >"$1/zsh/_$program"
		"$work/host/$program" completion fish >"$1/fish/$program.fish"
	done
}

# Static programs carry their libraries, whose licences ask to come along.
print_licences() { # OS ARCH
	{
		echo "Go $(go env GOROOT)"
		GOOS=$1 GOARCH=$2 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... | sort -u
	} | while read -r module folder; do
		printf '\n======== %s ========\n\n' "$module"
		find "$folder/" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -exec cat {} +
	done
}

# A package holds no sources, so a link to one becomes its plain text.
unlink_sources() { # FOLDER
	local page target
	find "$1" -name '*.md' | while read -r page; do
		{ grep -oE '\]\([^):#]+[)#]' "$page" || true; } | sed -E 's/^..|.$//g' | sort -u | while read -r target; do
			[[ -e $(dirname "$page")/$target ]] && continue
			sed -E "s|\[([^][]*)\]\(${target//./\\.}(#[^)]*)?\)|\1|g" "$page" >"$work/page"
			cat "$work/page" >"$page"
		done
	done
}

run_nfpm() {
	if command -v nfpm >/dev/null; then nfpm "$@"; else go run "$nfpm_module" "$@"; fi
}

package() { # OS ARCH
	local name=scion-proxy_${version}_$1_$2
	local stage=$work/$name
	cp -R "$work/common" "$stage"
	compile "$1" "$2" "$stage"
	print_licences "$1" "$2" >"$stage/THIRD_PARTY_LICENSES"
	tar -czf "$work/done/$name.tar.gz" "${owned_by_root[@]}" -C "$work" "$name"
	if [[ $1 == linux ]]; then
		(cd "$stage" && ARCH=$2 VERSION=$version run_nfpm package --config "$root/deploy/package/nfpm.yaml" \
			--target "$work/done/scion-proxy_${version}_$2.deb" >/dev/null)
	fi
}

root=$(cd "$(dirname "$0")/../.." && pwd)
out=$root/dist
version=
targets=()
while (($#)); do
	case $1 in
	-h | --help) usage && exit ;;
	--out) out=${2-} && [[ $out ]] && shift || refuse "--out needs a folder" ;;
	--version) version=${2-} && [[ $version ]] && shift || refuse "--version needs a value" ;;
	-*) refuse "unknown flag $1; see --help" ;;
	*)
		printf '%s\n' "${all_targets[@]}" | grep -Fx -- "$1" >/dev/null || refuse "unknown target $1; choose from ${all_targets[*]}"
		[[ " ${targets[*]-} " == *" $1 "* ]] || targets+=("$1")
		;;
	esac
	shift
done
((${#targets[@]})) || targets=("${all_targets[@]}")
[[ $out == /* ]] || out=$PWD/$out

cd "$root"
[[ $version ]] || version=$(version_from_git) || refuse "this is not a git clone, so give --version"
version=${version#v}
[[ $version =~ ^[0-9]+\.[0-9]+\.[0-9]+([-+][0-9A-Za-z.+-]+)?$ ]] || refuse "version $version is not like 1.2.0 or 1.2.0-rc.1"

if tar --version | grep GNU >/dev/null; then
	owned_by_root=(--owner=0 --group=0 --numeric-owner)
else
	owned_by_root=(--uid 0 --gid 0 --numeric-owner --no-xattrs)
fi
export CGO_ENABLED=0 COPYFILE_DISABLE=1
umask 022

# Inside the destination, so that finished files arrive by a rename.
mkdir -p "$out"
work=$(mktemp -d "$out/.build.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir "$work/done" "$work/common"

# Only the files of deploy/ that are no secret: the Compose token is left out.
tar -cf - --exclude admin-token LICENSE README.md config.yaml bench/README.md docs deploy | tar -xf - -C "$work/common"
chmod -R u+w,go+rX,go-w "$work/common"
unlink_sources "$work/common"
write_completions "$work/common/completions"

for target in "${targets[@]}"; do
	echo "building $version for $target" >&2
	package "${target%/*}" "${target#*/}"
done

cd "$work/done"
files=(*)
if command -v sha256sum >/dev/null; then sha256sum "${files[@]}"; else shasum -a 256 "${files[@]}"; fi >SHA256SUMS
for file in "${files[@]}" SHA256SUMS; do
	mv "$file" "$out/"
	echo "$out/$file"
done
