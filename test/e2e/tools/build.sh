#!/usr/bin/env bash
# Builds the programs of one Go module here (helm, node or metrics) once per go.sum,
# outside the checkout, and prints the folder that holds them.
set -euo pipefail
cd "$(dirname "$0")/$1"

bin="${XDG_CACHE_HOME:-$HOME/.cache}/weir/$1-$(cat go.mod go.sum | cksum | cut -d' ' -f1)"
if [ ! -d "$bin" ]; then
  command -v go >/dev/null || { echo "The end-to-end tests need Go 1.26 or later on PATH." >&2; exit 1; }
  echo "Building $1 into $bin. This happens once and takes a while." >&2
  flags="-s -w"
  if version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes 2>/dev/null); then
    stamp=k8s.io/component-base/version
    flags+=" -X $stamp.gitVersion=$version -X $stamp.gitMajor=1 -X $stamp.gitMinor=$(echo "$version" | cut -d. -f2)"
  fi
  mkdir -p "$(dirname "$bin")"
  staging=$(mktemp -d "$bin.XXXXXX")
  trap 'rm -rf "$staging"' EXIT
  # The control plane's compiler flags, so that the two share Go's cache.
  CGO_ENABLED=0 go build -o "$staging/" -gcflags=all=-dwarf=false -ldflags "$flags" tool >&2
  mv "$staging" "$bin"
fi
echo "$bin"
