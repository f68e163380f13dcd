import type { Logger } from 'pino';
import {
  type Checkpoint,
  type CounterCheckpoint,
  readCounters,
  restoreCounters,
  type StoredCounter,
} from '../clients/counters.ts';
import type { RedisClient } from '../clients/redis.ts';
import type { Unit } from '../crds/schema/budget.ts';

export interface WatchedCounter {
  id: string;
  unit: Unit;
  /** From its Budget's status. */
  saved: Checkpoint | undefined;
}

/** Reads counters, and never gives a reading from which an earlier checkpoint is missing. */
export class SpendReader {
  readonly #redis: RedisClient;
  readonly #log: Logger;
  /** Newer than status, and without its bound. */
  #last = new Map<string, Checkpoint>();

  constructor(redis: RedisClient, log: Logger) {
    this.#redis = redis;
    this.#log = log;
  }

  async read(counters: readonly WatchedCounter[], nowMs: number): Promise<Map<string, StoredCounter>> {
    const first = await readCounters(this.#redis, counters);
    const stored = new Map<string, StoredCounter>();
    const lost: CounterCheckpoint[] = [];
    for (const [index, { id, unit, saved }] of counters.entries()) {
      const counter = first[index] as StoredCounter;
      const checkpoint = this.#last.get(id) ?? saved;
      stored.set(id, counter);
      if (!checkpoint || checkpoint.used === 0 || checkpoint.endsMs <= nowMs) continue;
      // Refunds lower a count of requests, with nothing lost.
      const wentBack = counter.used < checkpoint.used && unit !== 'requests';
      if (wentBack || counter.asOfMs !== checkpoint.asOfMs) lost.push({ ...checkpoint, id });
    }
    const restored = await restoreCounters(this.#redis, lost);
    for (const [index, { id }] of lost.entries()) stored.set(id, restored[index] as StoredCounter);
    if (lost.length > 0) this.#log.warn({ counters: lost.length }, 'Redis had lost spend; restored it');
    this.#last = stored;
    return stored;
  }
}
