import type { Counter, CounterState, Reading } from './ledger.ts';
import { type BatchResult, type CounterChange, checkOf, type HoldRequest, type Line } from './store.ts';

/** A batch that is still being filled, with the callers who wait for it. */
export class DraftBatch {
  readonly counters: CounterChange[] = [];
  reserves: HoldRequest[] = [];
  /** Each is called once: with the result, or without one when the store is given up on. */
  waiters: ((result: BatchResult | undefined) => void)[] = [];
  /** Called with a result that came after the waiters had been sent away. */
  readonly lateHandlers: ((result: BatchResult) => void)[] = [];
  readonly #positions = new Map<string, number>();
  readonly #lines = new Map<readonly Counter[], Line[]>();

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

  /** Requests of one key to one model bring the same list, and so share the result. */
  linesOf(counters: readonly Counter[]): Line[] {
    let lines = this.#lines.get(counters);
    if (!lines) {
      lines = counters.map((counter) => ({
        counter: this.positionOf(counter),
        check: checkOf(counter),
        max: counter.limit.max,
      }));
      this.#lines.set(counters, lines);
    }
    return lines;
  }

  /** Resolves with the counters' states after this batch. */
  read(counters: readonly Counter[]): Promise<Reading | undefined> {
    const lines = this.linesOf(counters);
    return new Promise((resolve) =>
      this.waiters.push((result) => resolve(result && readingOf(lines, result))),
    );
  }

  answer(result: BatchResult | undefined): void {
    for (const waiter of this.waiters.splice(0)) waiter(result);
    if (result) for (const handler of this.lateHandlers) handler(result);
  }
}

export const readingOf = (lines: readonly Line[], { nowMs, counters }: BatchResult): Reading => ({
  nowMs,
  states: lines.map(({ counter }) => counters[counter] as CounterState),
});
