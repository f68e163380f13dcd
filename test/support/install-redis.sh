#!/usr/bin/env bash
# Makes sure that redis-server is on PATH, or says in one line how to get it.
set -u
command -v redis-server >/dev/null && exit 0

if command -v apt-get >/dev/null; then
  sudo=$([ "$(id -u)" = 0 ] || echo "sudo -n")
  $sudo apt-get update -qq && $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq redis-server
elif command -v brew >/dev/null; then
  brew install redis
fi >/dev/null 2>&1

command -v redis-server >/dev/null && exit 0
echo 'The tests need redis-server: run "sudo apt-get install redis-server" or "brew install redis".' >&2
exit 1
