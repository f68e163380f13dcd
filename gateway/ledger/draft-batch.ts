import type { Counter, Reading } from './ledger.ts';
import type { BatchResult, CounterChange, Reserve } from './store.ts';

/** A batch that is still being filled, with the callers who wait for it. */
export class DraftBatch {
  readonly counters: CounterChange[] = [];
  reserves: Reserve[] = [];
  /** Each is called once: with the result, or without one when the store is given up on. */
  waiters: ((result: BatchResult | undefined) => void)[] = [];
  /** Called with a result that came after the waiters had been sent away. */
  readonly lateHandlers: ((result: BatchResult) => void)[] = [];
  readonly #positions = new Map<string, number>();

  /** The counter's place in this batch. All changes to one counter merge, which bounds a long outage. */
  positionOf({ id, limit }: { id: string; limit: Pick<Counter['limit'], 'unit' | 'window'> }): number {
    let position = this.#positions.get(id);
    if (position === undefined) {
      position = this.counters.length;
      this.#positions.set(id, position);
      this.counters.push({
        id,
        unit: limit.unit,
        window: limit.window,
        charge: 0,
        release: [],
        renew: [],
        refunds: [],
      });
    }
    return position;
  }

  changeOf(counter: Counter): CounterChange {
    return this.counters[this.positionOf(counter)] as CounterChange;
  }

  readingOf(counters: readonly Counter[], result: BatchResult): Reading {
    const states = counters.map(
      (counter) => result.counters[this.positionOf(counter)] as Reading['states'][0],
    );
    return { nowMs: result.nowMs, states };
  }

  /** Resolves with the counters' states after this batch. */
  read(counters: readonly Counter[]): Promise<Reading | undefined> {
    for (const counter of counters) this.positionOf(counter);
    return new Promise((resolve) =>
      this.waiters.push((result) => resolve(result && this.readingOf(counters, result))),
    );
  }

  answer(result: BatchResult | undefined): void {
    for (const waiter of this.waiters.splice(0)) waiter(result);
    if (result) for (const handler of this.lateHandlers) handler(result);
  }
}
