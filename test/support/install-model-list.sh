#!/usr/bin/env bash
# Fetches a public list of current models, against which the catalog's coverage is tested. Prints its folder.
set -euo pipefail
version=1.10.0
folder="${XDG_CACHE_HOME:-$HOME/.cache}/weir/model-list-$version"
if [ ! -d "$folder" ]; then
  mkdir -p "$(dirname "$folder")"
  draft=$(mktemp -d "$folder.XXXXXX")
  (cd "$draft" && tar -xzf "$(npm pack --silent "@earendil-works/pi-ai@$version")" package/dist/providers/data)
  mv "$draft/package/dist/providers/data" "$folder"
  rm -r "$draft"
fi
echo "$folder"
