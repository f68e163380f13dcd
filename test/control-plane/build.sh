#!/usr/bin/env bash
# Builds etcd, kube-apiserver, kube-controller-manager and kubectl once per go.sum,
# outside the checkout, and prints the folder that holds them.
set -euo pipefail
cd "$(dirname "$0")"

fingerprint=$(cat go.mod go.sum build.sh | cksum | cut -d' ' -f1)
bin="${XDG_CACHE_HOME:-$HOME/.cache}/weir/control-plane-$fingerprint"

if [ ! -d "$bin" ]; then
  command -v go >/dev/null || { echo "The operator tests need Go 1.26 or later on PATH." >&2; exit 1; }
  echo "Building the Kubernetes control plane into $bin. This happens once and takes a while." >&2
  version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
  minor=$(echo "$version" | cut -d. -f2)
  stamp=k8s.io/component-base/version
  mkdir -p "$(dirname "$bin")"
  staging=$(mktemp -d "$bin.XXXXXX")
  trap 'rm -rf "$staging"' EXIT
  # Unstamped binaries call themselves v0.0.0, which kubectl refuses to talk to.
  CGO_ENABLED=0 go build -o "$staging/" -gcflags=all=-dwarf=false \
    -ldflags "-s -w -X $stamp.gitVersion=$version -X $stamp.gitMajor=1 -X $stamp.gitMinor=$minor" \
    tool >&2
  mv "$staging/server" "$staging/etcd"
  mv "$staging" "$bin"
fi
echo "$bin"
