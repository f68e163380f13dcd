import { statSync } from 'node:fs';
import type { Logger } from 'pino';
import { ConditionCache } from '../../crds/condition.ts';
import { type MintedToken, nextRotationMs } from '../../crds/minted-token.ts';
import type { Resource } from '../../crds/resource.ts';
import type { Snapshot } from '../../crds/snapshot.ts';
import { compileManifests } from './compile-manifests.ts';
import { listManifestFiles, type ManifestOptions, Manifests } from './manifests.ts';
import type { ConfigSource } from './source.ts';
import { keepToken, tokenPath } from './token-files.ts';
import { InputError } from './yaml-file.ts';

const POLL_MS = 150;

/**
 * Serves manifest files, and throws if they are invalid at the start. It polls, because a watch on a file
 * misses editors that rename and Kubernetes mounts that swap a symlink.
 */
export function fileSource(options: ManifestOptions & { dataDir: string; log: Logger }): ConfigSource {
  const { paths, dataDir, log } = options;
  return (use) => {
    const conditions = new ConditionCache();
    const announced = new Set<string>();
    let previous: Snapshot | undefined;
    let rotationDueMs = Number.POSITIVE_INFINITY;

    function serve(manifests: Manifests): void {
      const { errors, unresolved, warnings, compiled } = compileManifests(manifests, { conditions });
      if (errors.length > 0) throw new InputError(errors);
      for (const line of [...unresolved.map(({ line }) => line), ...warnings]) log.warn(line);
      if (manifests.resources.length === 0)
        log.warn(`${paths.join(', ')}: No Weir resources, so every request is refused.`);

      const tokens = new Map<Resource, MintedToken>();
      for (const { resource, spec } of compiled.toMint) {
        const minted = keepToken(dataDir, resource.metadata, spec, Date.now());
        tokens.set(resource, minted);
        rotationDueMs = Math.min(rotationDueMs, nextRotationMs(spec, minted.history));
        const file = tokenPath(dataDir, resource.metadata);
        if (!announced.has(file))
          log.info({ virtualKey: resource.metadata.name, file }, 'the minted token is in this file');
        announced.add(file);
      }
      const mintedToken = (key: Resource) => tokens.get(key) as MintedToken;
      const { snapshot } = compileManifests(manifests, { mintedToken, previous, conditions }).compiled;
      use(snapshot);
      previous = snapshot;
    }

    let served = fingerprint(paths);
    let seen = served;
    let lastGood = new Manifests(options);
    serve(lastGood);

    const timer = setInterval(() => {
      const current = fingerprint(paths);
      // Unchanged for a whole poll, so that a half-written file is not taken for the new configuration.
      const edited = current === seen && current !== served;
      seen = current;
      if (!edited && Date.now() < rotationDueMs) return;
      if (edited) served = current;
      const dueMs = rotationDueMs;
      rotationDueMs = Number.POSITIVE_INFINITY;
      try {
        if (edited) refuseEmptied(lastGood);
        const manifests = edited ? new Manifests(options) : lastGood;
        serve(manifests);
        lastGood = manifests;
      } catch (error) {
        rotationDueMs = Math.max(dueMs, Date.now() + 5000);
        const problems = error instanceof InputError ? error.lines : [(error as Error).message];
        log.error({ problems }, 'the edit is invalid; the previous configuration keeps serving');
      }
    }, POLL_MS);
    return { stop: async () => clearInterval(timer) };
  };
}

/** `generate > budgets.yaml` leaves the file empty while it runs, which must not lift the Budgets. */
function refuseEmptied({ filesWithContent }: Manifests): void {
  const emptied = filesWithContent.filter((file) => statSync(file, { throwIfNoEntry: false })?.size === 0);
  if (emptied.length === 0) return;
  throw new InputError(
    emptied.map(
      (file) => `${file}: It has become empty. If that is meant, delete it or leave a comment in it.`,
    ),
  );
}

function fingerprint(paths: readonly string[]): string {
  try {
    return listManifestFiles(paths)
      .map((file) => {
        const { ino, size, mtimeMs, ctimeMs } = statSync(file);
        return `${file} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
      })
      .join('\n');
  } catch (error) {
    return (error as Error).message;
  }
}
