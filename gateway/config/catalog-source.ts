import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { CatalogRefresher, type CatalogSettings } from '../../clients/catalog-refresher.ts';
import { CATALOG_VERSION, catalogFile } from '../../crds/catalog/schema.ts';
import type { RefreshedCatalog, Snapshot } from '../../crds/snapshot.ts';
import type { ConfigSource } from './source.ts';

const FILE = 'catalog.json';
/** A slow server must not keep the gateway from serving the models that it already knows. */
const FIRST_WAIT_MS = 5000;

function readSaved(dataDir: string): RefreshedCatalog | undefined {
  try {
    const saved = JSON.parse(readFileSync(join(dataDir, FILE), 'utf8'));
    return { catalog: catalogFile.parse(saved).models, catalogOrigin: saved.origin };
  } catch {
    // It is only a copy, and the next download replaces it.
    return undefined;
  }
}

function save(dataDir: string, { catalog, catalogOrigin }: RefreshedCatalog): void {
  const draft = join(dataDir, `${FILE}.${process.pid}`);
  mkdirSync(dataDir, { recursive: true });
  writeFileSync(draft, JSON.stringify({ version: CATALOG_VERSION, origin: catalogOrigin, models: catalog }));
  renameSync(draft, join(dataDir, FILE));
}

export const withCatalog = (snapshot: Snapshot, refreshed: RefreshedCatalog | undefined): Snapshot => ({
  ...snapshot,
  config: { ...snapshot.config, ...refreshed },
});

/** For a command: what a gateway with these settings would believe now. It writes nothing. */
export async function currentCatalog({ url, refresh }: CatalogSettings, dataDir: string, log: Logger) {
  if (!url) return undefined;
  const refresher = new CatalogRefresher({
    url,
    refreshMs: refresh,
    saved: readSaved(dataDir),
    log,
    onChange() {},
  });
  await refresher.tried;
  refresher.stop();
  return refresher.current;
}

/** Without an operator, a gateway fetches the catalog itself, and keeps the last good one in its data folder. */
export async function catalogSource(
  inner: ConfigSource,
  { url, refresh }: CatalogSettings,
  dataDir: string,
  log: Logger,
): Promise<ConfigSource> {
  if (!url) return inner;
  let serveAgain = () => {};
  const refreshes = { refused: 0, up: true };
  const refresher = new CatalogRefresher({
    url,
    refreshMs: refresh,
    saved: readSaved(dataDir),
    log,
    onChange() {
      serveAgain();
      try {
        if (refresher.current) save(dataDir, refresher.current);
      } catch (error) {
        log.warn({ cause: (error as Error).message }, 'could not save the model catalog');
      }
    },
    onResult(taken) {
      refreshes.up = taken;
      if (!taken) refreshes.refused++;
    },
  });
  if (!refresher.current)
    await Promise.race([refresher.tried, sleep(FIRST_WAIT_MS, undefined, { ref: false })]);
  return (use) => {
    const following = inner((snapshot) => {
      use(withCatalog(snapshot, refresher.current));
      serveAgain = () => use(withCatalog(snapshot, refresher.current));
    });
    return {
      refreshes,
      stop() {
        refresher.stop();
        return following.stop();
      },
    };
  };
}
