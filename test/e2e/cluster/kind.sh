#!/usr/bin/env bash
# Runs a command against a new kind cluster.
set -euo pipefail
work=$(mktemp -d)
name="weir-e2e-$$"
export WEIR_E2E_KUBECONFIG="$work/kubeconfig" WEIR_E2E_IMAGE=weir:e2e WEIR_E2E_RELEASE_IMAGE=weir-release:e2e
trap 'kind delete cluster --name "$name" --kubeconfig "$WEIR_E2E_KUBECONFIG"; rm -rf "$work"' EXIT

docker build -t "$WEIR_E2E_IMAGE" .
kind create cluster --name "$name" --kubeconfig "$WEIR_E2E_KUBECONFIG" --wait 2m
kind load docker-image --name "$name" "$WEIR_E2E_IMAGE"
if [ -n "${WEIR_E2E_RELEASE:-}" ]; then
  docker build -t "$WEIR_E2E_RELEASE_IMAGE" "$WEIR_E2E_RELEASE"
  kind load docker-image --name "$name" "$WEIR_E2E_RELEASE_IMAGE"
fi
# kind's kubelets have self-signed certificates.
helm install metrics-server metrics-server --repo https://kubernetes-sigs.github.io/metrics-server \
  --kubeconfig "$WEIR_E2E_KUBECONFIG" --namespace kube-system --set 'args={--kubelet-insecure-tls}' --wait
"$@"
