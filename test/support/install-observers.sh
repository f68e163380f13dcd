#!/usr/bin/env bash
# Makes sure that PostgreSQL, Chromium and promtool are there, or says in one line how to get them.
set -u
missing() {
  ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || command -v initdb >/dev/null || echo postgresql
  command -v chromium >/dev/null || echo chromium fonts-dejavu-core
  command -v promtool >/dev/null || echo prometheus
}
[ -z "$(missing)" ] && exit 0

if command -v apt-get >/dev/null; then
  sudo=$([ "$(id -u)" = 0 ] || echo "sudo -n")
  $sudo apt-get update -qq &&
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(missing)
fi >/dev/null 2>&1

[ -z "$(missing)" ] && exit 0
echo "These tests need Debian's packages: run \"sudo apt-get install $(missing | xargs)\"." >&2
exit 1
