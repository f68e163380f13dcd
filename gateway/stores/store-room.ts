import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { claimKey } from '../../crds/ledger-layout.ts';

const MEASURE_EVERY_MS = 1000;
const MEGABYTE = 2 ** 20;
const OPEN_JOBS_MEGABYTES = 4;

interface Settings {
  requests: { maxStoredMegabytesPerKey: number };
  async: { maxMegabytes: number };
  billing: { maxMegabytesPerKey: number };
}

/** In bytes. `most` is 0 for a Redis without a `maxmemory`. */
export async function redisMemory(redis: RedisClient): Promise<{ used: number; most: number }> {
  // As a script with a key, it reaches the node of a Cluster that has Weir's slot.
  const info = String(
    await withDeadline(redis, redis.eval("return redis.call('INFO', 'memory')", 1, claimKey('cache'))),
  );
  const [used = 0, most = 0] = ['used_memory', 'maxmemory'].map((name) =>
    Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1] ?? 0),
  );
  return { used, most };
}

/**
 * How many bytes each kind of record may fill: its setting, or less on a small Redis. The fractions of
 * `maxmemory` are such that a key which fills them all, and the cache, still leaves room for the ledger.
 */
export class StoreRoom {
  readonly #redis: RedisClient | undefined;
  readonly #settings: Settings;
  #redisBytes = Number.POSITIVE_INFINITY;
  #measuredMs = Number.NEGATIVE_INFINITY;

  constructor(redis: RedisClient | undefined, settings: Settings) {
    this.#redis = redis;
    this.#settings = settings;
    redis?.on('ready', () => this.#measure());
  }

  /** For all keys together. */
  get asyncResults(): number {
    return this.#fit(this.#settings.async.maxMegabytes, 1 / 4);
  }

  get costsPerKey(): number {
    return this.#fit(this.#settings.billing.maxMegabytesPerKey, 1 / 8);
  }

  get ownersPerKey(): number {
    return this.#fit(this.#settings.requests.maxStoredMegabytesPerKey, 1 / 16);
  }

  /** For each of files, batches and videos. */
  get storedObjectsPerKey(): number {
    return this.#fit(this.#settings.requests.maxStoredMegabytesPerKey, 1 / 32);
  }

  get jobsPerKey(): number {
    return Math.min(this.storedObjectsPerKey, this.#fit(OPEN_JOBS_MEGABYTES, 1 / 64));
  }

  #fit(megabytes: number, fractionOfRedis: number): number {
    if (performance.now() - this.#measuredMs > MEASURE_EVERY_MS) this.#measure();
    return Math.floor(Math.min(megabytes * MEGABYTE, this.#redisBytes * fractionOfRedis));
  }

  /** No write waits for it. Where Redis does not allow INFO, the settings alone apply. */
  #measure(): void {
    if (!this.#redis) return;
    this.#measuredMs = performance.now();
    redisMemory(this.#redis).then(
      ({ most }) => {
        this.#redisBytes = most || Number.POSITIVE_INFINITY;
      },
      () => {},
    );
  }
}
