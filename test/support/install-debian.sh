#!/usr/bin/env bash
# Takes PROGRAM:PACKAGE pairs. Installs the packages of the programs that are missing, or says how to.
set -u
missing() { for pair in "$@"; do command -v "${pair%%:*}" >/dev/null || echo "${pair#*:}"; done; }
[ -z "$(missing "$@")" ] && exit 0

if command -v apt-get >/dev/null; then
  sudo=$([ "$(id -u)" = 0 ] || echo "sudo -n")
  $sudo apt-get update -qq &&
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(missing "$@")
fi >/dev/null 2>&1

[ -z "$(missing "$@")" ] && exit 0
echo "These tests need Debian's packages: run \"sudo apt-get install $(missing "$@" | xargs)\"." >&2
exit 1
