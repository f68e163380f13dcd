import type { Redis } from 'ioredis';
import { firstConnection, type RedisClient, withDeadline } from '../../../clients/redis.ts';
import { collectionKeys } from '../../../crds/ledger-layout.ts';
import type { RecordStore } from '../../stores/record-store.ts';
import { redisRecords } from '../../stores/redis-records.ts';
import { redisMemory } from '../../stores/store-room.ts';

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
    const { used, most } = await redisMemory(redis);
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
