#!/usr/bin/env bash
# Assembles images from this machine's programs, and builds the Dockerfile on one, with this machine's npm settings.
set -euo pipefail
export BUILDAH_ISOLATION=chroot TMPDIR="$WORK"
buildah() { command buildah --root "$WORK/buildah" --runroot "$WORK/buildah-run" --storage-driver overlay "$@"; }

copy_libraries() {
  { ldd "$2" || true; } | { grep -o '/[^ ]*' || true; } | xargs -r cp -L --parents -t "$1"
}

# image NAME CONFIG-FLAGS PROGRAM...: the programs, their libraries and a shell.
image() {
  local name=$1 config=$2 root="$WORK/root-$1" container
  shift 2
  mkdir -p "$root"/{bin,etc,tmp,usr/bin} && chmod 1777 "$root/tmp"
  for program in busybox "$@"; do
    cp -L "$(command -v "$program")" "$root/bin/$program"
    copy_libraries "$root" "$root/bin/$program"
  done
  for applet in sh sleep chmod cat cp id mv od rm tr; do ln -s busybox "$root/bin/$applet"; done
  ln -s /bin/busybox "$root/usr/bin/env"
  container=$(buildah from scratch)
  buildah copy -q "$container" "$root" /
  # shellcheck disable=SC2086
  buildah config --env PATH=/bin $config "$container"
  buildah commit -q --rm "$container" "localhost/$name:e2e" >/dev/null
}
export_image() { buildah push -q "localhost/$1:e2e" "docker-archive:$WORK/$1.tar:localhost/$1:e2e"; }

mkdir -p "$WORK/root-node"/{bin,lib} "$WORK/root-pause"
cp -r "$(dirname "$(readlink -f "$(command -v npm)")")/.." "$WORK/root-node/lib/npm"
ln -s /lib/npm/bin/npm-cli.js "$WORK/root-node/bin/npm"
printf '#!/bin/sh\nexec sleep 2147483647\n' >"$WORK/root-pause/pause" && chmod +x "$WORK/root-pause/pause"

image pause "--cmd /pause"
image redis "" redis-server redis-cli

# PostgreSQL finds its files from where it is. No user has a name here, so the chart must use nss_wrapper.
postgres=$(printf '%s\n' /usr/lib/postgresql/* | sort -V | tail -n 1)
mkdir "$WORK/root-postgres"
cp -rL --parents -t "$WORK/root-postgres" "$postgres"/{bin,lib/*.so} "/usr/share/postgresql/${postgres##*/}" \
  /usr/share/zoneinfo/{UTC,Etc,Europe} /usr/lib/locale/C.utf8 /usr/lib/*/libnss_wrapper.so
for program in "$postgres"/bin/{postgres,initdb,pg_isready,psql,pg_dump} /usr/lib/*/libnss_wrapper.so; do
  copy_libraries "$WORK/root-postgres" "$program"
done
image postgres "--env PATH=/bin:$postgres/bin --stop-signal SIGINT"

npm_settings="--env npm_config_prefer_offline=true --env npm_config_cache=/npm-cache"
npm_settings+=" --env npm_config_registry=$(npm config get registry)"
if [ -n "${NODE_EXTRA_CA_CERTS:-}" ]; then
  cp "$NODE_EXTRA_CA_CERTS" "$WORK/root-node/ca.pem"
  npm_settings+=" --env npm_config_cafile=/ca.pem"
fi
image node "$npm_settings" node
for name in pause redis postgres; do export_image "$name"; done

# weir_image NAME FOLDER
weir_image() {
  buildah build -q --pull-never --network host --build-arg BASE_IMAGE=localhost/node:e2e \
    --volume "$(npm config get cache):/npm-cache" --tag "localhost/$1:e2e" "$2"
  export_image "$1"
}
weir_image weir .
if [ -n "${WEIR_E2E_RELEASE:-}" ]; then weir_image weir-release "$WEIR_E2E_RELEASE"; fi
