#!/usr/bin/env bash
# Builds each commit in releases.txt once, outside the checkout, and prints the folders, oldest first.
set -euo pipefail
cd "$(dirname "$0")/../.."

fingerprint=$(cksum <test/upgrade/build-releases.sh | cut -d' ' -f1)
for commit in $(grep -v '^#' test/upgrade/releases.txt); do
  folder="${XDG_CACHE_HOME:-$HOME/.cache}/weir/release-$commit-$fingerprint"
  if [ ! -d "$folder" ]; then
    # A shallow clone lacks it.
    git cat-file -e "$commit" 2>/dev/null || git fetch --quiet origin "$commit" ||
      { echo "The upgrade tests need commit $commit. Run them in a clone with the whole history." >&2; exit 1; }
    echo "Building release ${commit:0:7} into $folder. This happens once." >&2
    mkdir -p "$(dirname "$folder")"
    staging=$(mktemp -d "$folder.XXXXXX")
    trap 'rm -rf "$staging"' EXIT
    git archive "$commit" | tar -x -C "$staging"
    # With the dependencies that it was released with. Its "prepare" script is the build.
    (cd "$staging" && npm ci --include=dev --include=optional --ignore-scripts=false --no-audit --loglevel=error &&
      npm prune --omit=dev --omit=optional --ignore-scripts --no-audit --loglevel=error) >&2
    mv "$staging" "$folder"
  fi
  echo "$folder"
done
