import type { IncomingHttpHeaders } from 'node:http';
import { durationMs } from '../../../crds/duration.ts';
import { longDuration } from '../../../crds/schema/fields.ts';
import { badRequest } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import type { Settings } from '../../config/settings.ts';
import type { LogEntry } from '../../observe/log-shapes.ts';

const MAX_TTL_MS = 30 * 86_400_000;

/** What one request asks of the cache. */
export interface CacheUse {
  key: string;
  ttlMs: number;
  direct: boolean;
  /** Absent without semantic matching. */
  threshold: number | undefined;
  stores: boolean;
  /** A fallback looks for the same text, and need not pay for it again. */
  embedded?: { text: string; embedding: Embedding | undefined };
}

/** What the cache has done for the target in hand. */
export interface CacheReport {
  debug?: CacheDebug;
  hit?: LogEntry['cache'];
  /** Set while a stream is being copied. */
  copyEvents?: (events: string) => void;
}

export interface Embedding {
  /** Of length 1. */
  vector: Float32Array;
  provider: string;
  model: string;
  inputTokens: number;
}

export interface CacheDebug {
  cache_hit: boolean;
  cache_id: string;
  hit_type?: 'direct' | 'semantic';
  threshold?: number;
  similarity?: number;
  provider_used?: string;
  model_used?: string;
  input_tokens?: number;
}

/** Node reads a header's bytes as Latin-1, so a key that is given in another way has to be read so too. */
export const asHeaderValue = (key: string): string => Buffer.from(key).toString('latin1');

export function cacheUseOf(headers: IncomingHttpHeaders, settings: Settings['cache']): CacheUse | undefined {
  const key =
    header(headers, 'x-bf-cache-key') || (settings.defaultKey && asHeaderValue(settings.defaultKey));
  if (!key) return undefined;
  const [ttl, threshold, type] = ['ttl', 'threshold', 'type'].map(
    (name) => header(headers, `x-bf-cache-${name}`) || undefined,
  );
  const refuse = (name: string, advice: string) =>
    badRequest(`x-bf-cache-${name}: ${advice}`, `x-bf-cache-${name}`);

  const duration = ttl?.replace(/^\d+$/, '$&s');
  const ttlMs =
    duration === undefined
      ? settings.ttl
      : longDuration.safeParse(duration).success
        ? durationMs(duration)
        : 0;
  if (ttlMs === 0 || ttlMs > Math.max(MAX_TTL_MS, settings.ttl))
    throw refuse('ttl', 'Write seconds or a duration such as 30m, up to 30d.');
  const asked = Number(threshold ?? 0);
  if (!(asked >= 0 && asked <= 1)) throw refuse('threshold', 'Write a number from 0 to 1.');
  if (type !== undefined && type !== 'direct' && type !== 'semantic')
    throw refuse('type', 'Write direct or semantic.');
  return {
    key,
    ttlMs,
    direct: type !== 'semantic',
    threshold:
      settings.semantic && type !== 'direct' ? Math.max(asked, settings.semantic.threshold) : undefined,
    stores: header(headers, 'x-bf-cache-no-store') !== 'true',
  };
}
