#!/usr/bin/env bash
# Runs a command against a single-node cluster that needs no registry. The cluster and the command live in
# network, mount and PID namespaces of their own, so the kernel removes all but a folder and some cgroups.
set -euo pipefail
here=$(dirname "$0")
[ "$(id -u)" = 0 ] || { echo "The local cluster needs root. Or install kind and Docker." >&2; exit 1; }

missing=
for program in buildah containerd runc iptables conntrack ip dnsmasq busybox redis-server /usr/lib/cni/bridge; do
  command -v "$program" >/dev/null || missing+=" $program"
done
for file in /usr/lib/postgresql/*/bin/initdb /usr/lib/*/libnss_wrapper.so; do
  [ -e "$file" ] || missing+=" $file"
done
if [ -n "$missing" ]; then
  echo "Missing:$missing. On Debian: apt-get install buildah containerd runc iptables conntrack iproute2" \
    "dnsmasq-base busybox redis-server containernetworking-plugins postgresql libnss-wrapper" >&2
  exit 1
fi
node_tools=$("$here/../tools/build.sh" node)
metrics_tools=$("$here/../tools/build.sh" metrics)

WORK=$(mktemp -d /var/tmp/weir-e2e.XXXXXX)
CGROUP="weir-e2e-$$"
export WORK CGROUP PATH="$node_tools:$metrics_tools:$PATH"
clean_up() {
  if [ -n "${WEIR_E2E_LOGS:-}" ] && [ -d "$WORK/log" ]; then cp -r "$WORK/log" "$WEIR_E2E_LOGS"; fi
  rm -rf --one-file-system "$WORK"
  for root in /sys/fs/cgroup /sys/fs/cgroup/*; do
    if [ -d "$root/$CGROUP" ]; then find "$root/$CGROUP" -depth -type d -delete; fi
  done
}
trap clean_up EXIT

unshare --mount "$here/images.sh"
unshare --net --mount --uts --pid --mount-proc --kill-child "$here/node.sh" "$@"
