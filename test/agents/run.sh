#!/usr/bin/env bash
# Installs the agents, and runs a command in a network namespace that has only loopback.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
folder="${XDG_CACHE_HOME:-$HOME/.cache}/weir/agents-$(cksum <"$here/package.json" | cut -d' ' -f1)"
if [ ! -e "$folder/installed" ]; then
  mkdir -p "$folder"
  cp "$here/package.json" "$folder"
  (cd "$folder" && npm install --no-audit --no-fund --loglevel=error && touch installed) >&2
fi
"$here/../support/install-debian.sh" ip:iproute2 unshare:util-linux rg:ripgrep

as_user=$([ "$(id -u)" = 0 ] || echo --map-root-user)
export WEIR_TEST_AGENTS="$folder/node_modules/.bin"
exec unshare --net $as_user sh -c 'ip link set lo up && exec "$@"' sh "$@"
