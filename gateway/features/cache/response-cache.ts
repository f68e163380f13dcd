import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.ts';
import type { Frame } from '../../protocols/frames/frames.ts';
import type { CacheStore } from './cache-store.ts';
import { idPrefixOf } from './fingerprint.ts';
import { decodeVector, encodeVector, similarityOf, sketchDistance, sketchOf } from './vectors.ts';

/** The number is the format's version. A new format takes new collections, and the old ones expire. */
const [REPLIES, INDEXES] = ['cache:1:replies', 'cache:1:indexes'];
const INDEX_SHARE = 0.1;
/** For requests that differ only in their question, how many of the latest are searched. */
const INDEX_LENGTH = 500;
const CANDIDATES = 4;
const MAX_UNWRITTEN_BYTES = 32 * 2 ** 20;
const WARN_EVERY_MS = 60_000;

/** A reply as its client got it: whole, or as the events of a stream. */
export interface CachedReply {
  body?: string;
  frames?: Frame[];
  costNanoUsd: number;
  dropped: string[];
  changed: string[];
  /** Of its question, in base64. */
  vector?: string;
}

/** `[sketch in base64, the reply's id, its expiry in ms]`, latest first. */
type Index = [string, string, number][];

/** Lookups and writes never fail: whatever goes wrong is a miss. */
export class ResponseCache {
  readonly #store: CacheStore;
  readonly #settings: Settings;
  readonly #log: Logger;
  #indexing: Promise<void> = Promise.resolve();
  #unwrittenBytes = 0;
  #warnedMs = Number.NEGATIVE_INFINITY;

  constructor(store: CacheStore, settings: Settings, log: Logger) {
    this.#store = store;
    this.#settings = settings;
    this.#log = log;
  }

  /** Null if the store did not answer, so that nobody pays for an embedding that could not be used. */
  find(id: string): Promise<CachedReply | undefined | null> {
    return this.#inTime(async () => {
      const [text] = await this.#store.get(REPLIES, [id]);
      return text === undefined ? undefined : JSON.parse(text);
    });
  }

  /** The sketches pick a few candidates, and their vectors decide. */
  findSimilar(indexId: string, vector: Float32Array, threshold: number) {
    return this.#inTime(async () => {
      const sketch = sketchOf(vector);
      const ids = (await this.#index(indexId))
        .map(([other, id]) => ({ id, distance: sketchDistance(sketch, Buffer.from(other, 'base64')) }))
        .sort((a, b) => a.distance - b.distance)
        .slice(0, CANDIDATES)
        .map(({ id }) => id);
      const texts = ids.length > 0 ? await this.#store.get(REPLIES, ids) : [];
      return texts
        .flatMap((text, index) => {
          const reply: CachedReply | undefined = text === undefined ? undefined : JSON.parse(text);
          return reply?.vector
            ? [
                {
                  id: ids[index] as string,
                  reply,
                  similarity: similarityOf(vector, decodeVector(reply.vector)),
                },
              ]
            : [];
        })
        .sort((a, b) => b.similarity - a.similarity)
        .find(({ similarity }) => similarity >= threshold);
    });
  }

  /** `share` is the key that asked. When the cache is full, the key that has stored the most loses its oldest. */
  async store(
    share: string,
    id: string,
    reply: CachedReply,
    lifetimeMs: number,
    similar?: { indexId: string; vector: Float32Array },
  ): Promise<void> {
    const { maxEntryKilobytes, maxMegabytes } = this.#settings.cache;
    const text = JSON.stringify({ ...reply, vector: similar && encodeVector(similar.vector) });
    const bytes = Buffer.byteLength(text);
    if (bytes > maxEntryKilobytes * 1024 || this.#unwrittenBytes + bytes > MAX_UNWRITTEN_BYTES) return;
    this.#unwrittenBytes += bytes;
    try {
      const room = Math.min(maxMegabytes * 2 ** 20, await this.#store.room());
      if (room === 0)
        throw new Error('Redis has used half of its maxmemory, and the rest is kept for the ledger.');
      if (bytes > room / 2) return;
      await this.#store.put(REPLIES, id, text, {
        lifetimeMs,
        collectionBytes: Math.floor(room * (1 - INDEX_SHARE)),
        share,
      });
      if (!similar) return;
      // Two replicas that do this at once may lose a line, which costs only a miss.
      const added = this.#indexing.then(async () => {
        const others = (await this.#index(similar.indexId)).filter(([, other]) => other !== id);
        const index: Index = [
          [sketchOf(similar.vector).toString('base64'), id, Date.now() + lifetimeMs],
          ...others.slice(0, INDEX_LENGTH - 1),
        ];
        const bounds = {
          lifetimeMs: Math.max(...index.map(([, , expiresAtMs]) => expiresAtMs)) - Date.now(),
          collectionBytes: Math.floor(room * INDEX_SHARE),
          share,
        };
        await this.#store.put(INDEXES, similar.indexId, JSON.stringify(index), bounds);
      });
      this.#indexing = added.catch(() => {});
      await added;
    } catch (error) {
      this.#warn(error as Error);
    } finally {
      this.#unwrittenBytes -= bytes;
    }
  }

  /** These two reject if the store fails, and give the number of replies that were removed. */
  async purge(id: string): Promise<number> {
    const [text] = await this.#store.get(REPLIES, [id]);
    if (text !== undefined) await this.#store.put(REPLIES, id, '', { lifetimeMs: 0 });
    return text === undefined ? 0 : 1;
  }

  async purgeKey(cacheKey: string): Promise<number> {
    let removed = 0;
    for (const collection of [REPLIES, INDEXES]) {
      for await (const ids of this.#store.ids(collection, idPrefixOf(cacheKey))) {
        await Promise.all(ids.map((id) => this.#store.put(collection, id, '', { lifetimeMs: 0 })));
        if (collection === REPLIES) removed += ids.length;
      }
    }
    return removed;
  }

  close(): void {
    this.#store.close();
  }

  async #index(indexId: string): Promise<Index> {
    const [text = '[]'] = await this.#store.get(INDEXES, [indexId]);
    return (JSON.parse(text) as Index).filter(([, , expiresAtMs]) => expiresAtMs > Date.now());
  }

  async #inTime<T>(look: () => Promise<T>): Promise<T | null> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const timer = setTimeout(() => reject(new Error('no answer in time')), this.#settings.ledger.timeout);
    look().then(resolve, reject);
    try {
      return await promise;
    } catch (error) {
      this.#warn(error as Error);
      return null;
    } finally {
      clearTimeout(timer);
    }
  }

  #warn(error: Error): void {
    if (performance.now() - this.#warnedMs < WARN_EVERY_MS) return;
    this.#warnedMs = performance.now();
    // A parser's message would quote the reply.
    this.#log.warn(
      { cause: error instanceof SyntaxError ? 'An entry is damaged.' : error.message },
      'the cache is not working',
    );
  }
}
