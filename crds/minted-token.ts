import { hash, randomBytes } from 'node:crypto';
import { z } from 'zod';
import { durationMs } from './duration.ts';
import type { Problem, Resource } from './resource.ts';
import type { VirtualKeySpec } from './schema/virtual-key.ts';

export const ROTATE_ANNOTATION = 'weir.dev/rotate';
const DEFAULT_OVERLAP = '1h';

const MAX_RETIRED = 16;

// Bounded, because whoever may edit the Secret can write anything here.
const time = z.int().min(0).max(Date.UTC(9999, 0));
const mintHistory = z.object({
  version: z.literal(1),
  mintedAtMs: time,
  /** The value of the rotate annotation that the current token answers. */
  rotatedFor: z.string().optional(),
  retired: z
    .array(z.object({ hash: z.string().regex(/^[0-9a-f]{64}$/), expiresAtMs: time }))
    .max(MAX_RETIRED),
});

export type MintHistory = z.output<typeof mintHistory>;

export interface MintedToken {
  token: string;
  history: MintHistory;
  /** The token works, but a rotation that is due has failed. */
  problem?: Problem;
}

export const hashToken = (token: string): string => hash('sha256', token, 'hex');

export const newToken = (): string => `sk-weir-${randomBytes(32).toString('base64url')}`;

export function parseMintHistory(json: string | undefined): MintHistory | undefined {
  try {
    return mintHistory.parse(JSON.parse(json ?? ''));
  } catch {
    return undefined;
  }
}

/** What a key's stored token should be at `nowMs`: the same, a first one, or a rotated one. */
export function planToken(
  key: { metadata: Resource['metadata']; spec: VirtualKeySpec },
  stored: { token?: string; history?: MintHistory },
  nowMs: number,
  mint: () => string = newToken,
): MintedToken {
  const asked = key.metadata.annotations?.[ROTATE_ANNOTATION];
  const fresh: MintHistory = { version: 1, mintedAtMs: nowMs, rotatedFor: asked, retired: [] };
  if (!stored.token) return { token: mint(), history: fresh };

  const history = stored.history ?? fresh;
  const due =
    nowMs >= nextRotationMs(key.spec, history) || (asked !== undefined && asked !== history.rotatedFor);
  if (!due) return { token: stored.token, history };

  const expiresAtMs = nowMs + durationMs(key.spec.rotation?.overlap ?? DEFAULT_OVERLAP);
  // No older token outlives this one, so rotating with a zero overlap ends them all.
  const retired = [...history.retired, { hash: hashToken(stored.token), expiresAtMs }]
    .map((old) => ({ hash: old.hash, expiresAtMs: Math.min(old.expiresAtMs, expiresAtMs) }))
    .filter((old) => old.expiresAtMs > nowMs)
    .slice(-MAX_RETIRED);
  // Status rounds up to whole seconds, and a rotation shows there only as a new time.
  const mintedAtMs = Math.max(nowMs, Math.ceil(history.mintedAtMs / 1000) * 1000 + 1);
  return {
    token: mint(),
    history: { ...fresh, mintedAtMs, rotatedFor: asked ?? history.rotatedFor, retired },
  };
}

export function nextRotationMs(spec: VirtualKeySpec, history: MintHistory): number {
  const every = spec.rotation?.every;
  return every === undefined ? Number.POSITIVE_INFINITY : history.mintedAtMs + durationMs(every);
}
