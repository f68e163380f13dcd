import type { Logger } from 'pino';
import {
  type CounterFigure,
  type Figure,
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
  saved: Figure | undefined;
}

/** Reads counters, and never gives a reading from which an earlier figure is missing. */
export class SpendReader {
  readonly #redis: RedisClient;
  readonly #log: Logger;
  /** Newer than status, and without its bound. */
  #last = new Map<string, Figure>();

  constructor(redis: RedisClient, log: Logger) {
    this.#redis = redis;
    this.#log = log;
  }

  async read(counters: readonly WatchedCounter[], nowMs: number): Promise<Map<string, StoredCounter>> {
    const first = await readCounters(this.#redis, counters);
    const stored = new Map<string, StoredCounter>();
    const lost: CounterFigure[] = [];
    for (const [index, { id, unit, saved }] of counters.entries()) {
      const counter = first[index] as StoredCounter;
      const figure = this.#last.get(id) ?? saved;
      stored.set(id, counter);
      if (!figure || figure.used === 0 || figure.endsMs <= nowMs) continue;
      // Refunds lower a count of requests, with nothing lost.
      const wentBack = counter.used < figure.used && unit !== 'requests';
      if (wentBack || counter.asOfMs !== figure.asOfMs) lost.push({ ...figure, id });
    }
    const restored = await restoreCounters(this.#redis, lost);
    for (const [index, { id }] of lost.entries()) stored.set(id, restored[index] as StoredCounter);
    if (lost.length > 0) this.#log.warn({ counters: lost.length }, 'Redis had lost spend; restored it');
    this.#last = stored;
    return stored;
  }
}
