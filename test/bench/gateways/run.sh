#!/usr/bin/env bash
# Installs the peers outside the package, and runs the benchmark in a network namespace that has only loopback.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
export WEIR_BENCH_PEERS=${WEIR_BENCH_PEERS:-${XDG_CACHE_HOME:-$HOME/.cache}/weir/peers}
export PATH=$PATH:/usr/sbin:/sbin

for program in nginx ip taskset unshare; do
  command -v $program >/dev/null && continue
  echo 'The benchmark needs Linux, and "sudo apt-get install nginx-light iproute2 util-linux".' >&2
  exit 1
done

releases=$("$here/../../upgrade/build-releases.sh")
WEIR_BENCH_RELEASE=$(echo "$releases" | tail -n 1)
export WEIR_BENCH_RELEASE

mkdir -p "$WEIR_BENCH_PEERS"
cd "$WEIR_BENCH_PEERS"
if [ ! -d node_modules/@portkey-ai/gateway ]; then
  # It streams only with these versions.
  echo '{"dependencies": {"@portkey-ai/gateway": "1.15.2"},
    "overrides": {"hono": "4.9.7", "@hono/node-server": "1.13.5", "@hono/node-ws": "1.2.0"}}' >package.json
  npm install --ignore-scripts --no-audit --no-fund --loglevel=error
fi
if [ ! -x litellm/bin/litellm ]; then
  (python3 -m venv litellm && litellm/bin/pip install -q 'litellm[proxy]') || echo 'LiteLLM did not install, and is left out.' >&2
fi

ulimit -n 65535 2>/dev/null || ulimit -n "$(ulimit -Hn)"
# PostgreSQL refuses to run as root, so anyone else stays who they are.
as_user=$([ "$(id -u)" = 0 ] || echo "--map-current-user --keep-caps")
# The gateways get core 0. Everything else, this process included, shares core 1.
exec unshare --net $as_user sh -c 'ip link set lo up && exec taskset -c 1 node "$@"' sh "$here/main.ts" "$@"
