import type { CounterFigure } from '../../clients/counters.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import type { CounterState } from './ledger.ts';
import type { Batch, BatchResult } from './store.ts';

const MAX_COUNTERS = 100_000;

/** What this process last read of each counter, for a store that loses it. */
export class LastReadings {
  /** When the store last answered, on its clock. */
  atMs = 0;
  readonly #figures = new BoundedMap<string, CounterFigure>(MAX_COUNTERS);

  note({ counters }: Batch, { counters: states, nowMs }: BatchResult): void {
    this.atMs = nowMs;
    let position = 0;
    for (const { id } of counters) {
      const { used, endsMs } = states[position++] as CounterState;
      if (endsMs === 0) continue;
      const figure = this.#figures.get(id);
      if (!figure) this.#figures.set(id, { id, used, endsMs, asOfMs: nowMs });
      else {
        figure.used = used;
        figure.endsMs = endsMs;
        figure.asOfMs = nowMs;
      }
    }
  }

  /**
   * Moves the charges of a batch into the figures. The store may have applied it before the loss, and then
   * others' figures include it. Only the highest figure is restored, so there it cannot count twice.
   */
  absorb({ counters }: Batch): void {
    for (const change of counters) {
      const figure = this.#figures.get(change.id);
      if (!figure || figure.endsMs <= this.atMs) continue;
      figure.used += change.charge;
      change.charge = 0;
    }
  }

  get figures(): CounterFigure[] {
    return [...this.#figures.values()].filter(({ used, endsMs }) => used > 0 && endsMs > this.atMs);
  }
}
