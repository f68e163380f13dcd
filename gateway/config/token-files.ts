import { linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type MintedToken, parseMintHistory, planToken } from '../../crds/minted-token.ts';
import type { Resource } from '../../crds/resource.ts';
import type { VirtualKeySpec } from '../../crds/schema/virtual-key.ts';

export const tokenPath = (dataDir: string, { namespace, name }: Resource['metadata']): string =>
  join(dataDir, 'tokens', namespace, `${name}.token`);

/** The token of a VirtualKey without a cluster, minted or rotated if that is due. */
export function keepToken(
  dataDir: string,
  metadata: Resource['metadata'],
  spec: VirtualKeySpec,
  nowMs: number,
): MintedToken {
  const path = tokenPath(dataDir, metadata);
  const historyPath = path.replace(/\.token$/, '.json');
  const text = readIfPresent(path);
  const stored = { token: text?.trim(), history: parseMintHistory(readIfPresent(historyPath)) };
  const planned = planToken({ metadata, spec }, stored, nowMs);

  // The history goes first: if we die between the two writes, the old token still works.
  if (planned.history !== stored.history)
    writePrivately(historyPath, JSON.stringify(planned.history), renameSync);
  if (planned.token === stored.token) return planned;
  try {
    // A link fails if the file exists, so gateways that start together on one folder agree on a token.
    writePrivately(path, `${planned.token}\n`, text === undefined ? linkSync : renameSync);
    return planned;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    return keepToken(dataDir, metadata, spec, nowMs);
  }
}

function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

function writePrivately(path: string, text: string, putInPlace: (from: string, to: string) => void): void {
  const draft = join(dirname(path), `.${process.pid}.tmp`);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(draft, text, { mode: 0o600 });
    putInPlace(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
