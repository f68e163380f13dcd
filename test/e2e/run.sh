#!/usr/bin/env bash
# Runs a command against a cluster that has Weir's image: the one in WEIR_E2E_KUBECONFIG, or a new one
# that is removed afterwards. The user's own kubeconfig and context are never read.
# If WEIR_E2E_RELEASE names the folder of a release, the cluster also has that one's image.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cd "$here/../.."

control_plane=$(test/control-plane/build.sh)
helm=$("$here/tools/build.sh" helm)
export PATH="$helm:$control_plane:$PATH" KUBECONFIG=/nonexistent

if [ -n "${WEIR_E2E_KUBECONFIG:-}" ]; then
  : "${WEIR_E2E_IMAGE:?Set WEIR_E2E_IMAGE to a repository:tag of Weir that the cluster can pull}"
  if [ -n "${WEIR_E2E_RELEASE:-}" ]; then
    : "${WEIR_E2E_RELEASE_IMAGE:?Set WEIR_E2E_RELEASE_IMAGE to a repository:tag that the cluster can pull, built from $WEIR_E2E_RELEASE}"
  fi
  exec "$@"
fi
if [ -z "${WEIR_E2E_CLUSTER:-}" ]; then
  WEIR_E2E_CLUSTER=local
  if command -v kind >/dev/null && docker info >/dev/null 2>&1 && docker pull -q node:24-slim; then
    WEIR_E2E_CLUSTER=kind
  fi
fi
case "$WEIR_E2E_CLUSTER" in
  kind | local) exec "$here/cluster/$WEIR_E2E_CLUSTER.sh" "$@" ;;
  *) echo "WEIR_E2E_CLUSTER is kind or local." >&2 && exit 1 ;;
esac
