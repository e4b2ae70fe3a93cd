#!/usr/bin/env bash
# Makes the image "evenkeel" from a binary that runs on this machine. BUILDER may be buildah, podman or docker.
set -euo pipefail
binary=${1:?usage: build.sh BINARY}
here=$(realpath "$(dirname "$0")")
user=1790

"$binary" --version
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
umask 022

install -D "$binary" "$context/system/usr/bin/evenkeel"
install -Dm644 "$here/../../LICENSE" "$context/system/usr/share/doc/evenkeel/LICENSE"
# A static binary has none, and ldd then fails.
{ ldd "$binary" || true; } | awk '$2 == "=>" { print $3 } $1 ~ /^\// { print $1 }' | while read -r library; do
  install -D "$library" "$context/system$library"
done

install -d "$context/system/etc/evenkeel" "$context/state/evenkeel-policy"
install -d -m 700 "$context/state/evenkeel"
install -d -m 1777 "$context/system/tmp"
echo "evenkeel:x:$user:$user::/var/lib/evenkeel:/nonexistent" >"$context/system/etc/passwd"
echo "evenkeel:x:$user:" >"$context/system/etc/group"

"${BUILDER:-buildah}" build --file "$here/Containerfile" --tag evenkeel "$context"
