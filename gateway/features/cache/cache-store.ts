import type { Redis } from 'ioredis';
import { firstConnection, type RedisClient, withDeadline } from '../../../clients/redis.ts';
import { claimKey, collectionKeys } from '../../../crds/ledger-layout.ts';
import { RECORD_OVERHEAD, type RecordStore } from '../../stores/record-store.ts';
import { redisRecords } from '../../stores/redis-records.ts';

/** Where the cache keeps its records. */
export interface CacheStore extends Pick<RecordStore, 'get' | 'put'> {
  /** Of the records that begin so, some at a time. Reading their texts as well would stall the ledger's Redis. */
  ids(collection: string, prefix: string): AsyncIterable<string[]>;
  /** The most that the cache may fill just now, whatever its setting says. */
  room(): Promise<number>;
  close(): void;
}

const ROOM_LIFETIME_MS = 1000;
const SCAN_STEP = 200;

/**
 * A Redis at its `maxmemory` evicts ledger keys or refuses to write them. So the cache takes at most a
 * quarter of that, and nothing more once half is in use.
 */
export async function redisCacheStore(shared: RedisClient): Promise<CacheStore> {
  // A connection of its own, so that no hold waits behind a large reply.
  const redis = (shared as Redis).duplicate().on('error', () => {});
  await firstConnection(redis);
  async function measure(): Promise<number> {
    // As a script with a key, it reaches the node of a Cluster that has Weir's slot.
    const info = String(
      await withDeadline(redis, redis.eval("return redis.call('INFO', 'memory')", 1, claimKey('cache'))),
    );
    const [used = 0, most = 0] = ['used_memory', 'maxmemory'].map((name) =>
      Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1] ?? 0),
    );
    return most === 0 ? Number.POSITIVE_INFINITY : used > most / 2 ? 0 : most / 4;
  }
  let last: { atMs: number; room: Promise<number> } | undefined;
  return {
    ...redisRecords(redis),
    async *ids(collection, prefix) {
      const [, , expiries = ''] = collectionKeys(collection);
      let cursor = '0';
      do {
        const [next, pairs] = await withDeadline(
          redis,
          redis.zscan(expiries, cursor, 'MATCH', `${prefix}*`, 'COUNT', SCAN_STEP),
        );
        yield pairs.filter((_id, index) => index % 2 === 0);
        cursor = next;
      } while (cursor !== '0');
    },
    room() {
      if (!last || performance.now() - last.atMs > ROOM_LIFETIME_MS)
        last = { atMs: performance.now(), room: measure() };
      return last.room;
    },
    close: () => redis.disconnect(),
  };
}

export function memoryCacheStore(): CacheStore {
  const collections = new Map<
    string,
    { bytes: number; records: Map<string, { text: string; bytes: number; expiresAtMs: number }> }
  >();
  const collectionOf = (name: string) => {
    const collection = collections.get(name) ?? { bytes: 0, records: new Map() };
    collections.set(name, collection);
    return collection;
  };
  const textOf = (name: string, id: string) => {
    const record = collectionOf(name).records.get(id);
    return (record && record.expiresAtMs > Date.now() && record.text) || undefined;
  };
  return {
    get: async (name, ids) => ids.map((id) => textOf(name, id)),
    async put(
      name,
      id,
      text,
      { lifetimeMs = Number.POSITIVE_INFINITY, collectionBytes = Number.POSITIVE_INFINITY } = {},
    ) {
      const collection = collectionOf(name);
      const bytes = Buffer.byteLength(text) + RECORD_OVERHEAD;
      collection.bytes += bytes - (collection.records.get(id)?.bytes ?? 0);
      collection.records.set(id, { text, bytes, expiresAtMs: Date.now() + lifetimeMs });
      for (const [oldest, record] of collection.records) {
        if (collection.bytes <= collectionBytes && record.expiresAtMs > Date.now()) break;
        collection.records.delete(oldest);
        collection.bytes -= record.bytes;
      }
    },
    async *ids(name, prefix) {
      yield [...collectionOf(name).records.keys()].filter((id) => id.startsWith(prefix) && textOf(name, id));
    },
    room: async () => Number.POSITIVE_INFINITY,
    close() {},
  };
}
