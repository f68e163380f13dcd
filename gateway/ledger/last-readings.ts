import type { CounterCheckpoint } from '../../clients/counters.ts';
import { userOfCounter } from '../../crds/ledger-layout.ts';
import { BoundedMap } from '../base/bounded-map.ts';
import type { CounterState } from './ledger.ts';
import type { Batch, BatchResult } from './store.ts';

const MAX_COUNTERS = 100_000;
const MAX_USER_COUNTERS = 200_000;

/** What this process last read of each counter, for a store that loses it. */
export class LastReadings {
  /** When the store last answered, on its clock. */
  atMs = 0;
  readonly #checkpoints = new BoundedMap<string, CounterCheckpoint>(MAX_COUNTERS);
  /** Apart, so that the users whom a key invents cannot push out any other counter. */
  readonly #ofUsers = new BoundedMap<string, CounterCheckpoint>(MAX_USER_COUNTERS);

  note({ counters }: Batch, { counters: states, nowMs }: BatchResult): void {
    this.atMs = nowMs;
    let position = 0;
    for (const { id } of counters) {
      const { used, endsMs } = states[position++] as CounterState;
      if (endsMs === 0) continue;
      const checkpoint = this.#checkpoints.get(id);
      if (!checkpoint) {
        const kept = userOfCounter(id) ? this.#ofUsers : this.#checkpoints;
        // Users come and go, so it is the longest idle who are forgotten.
        kept.delete(id);
        kept.set(id, { id, used, endsMs, asOfMs: nowMs });
      } else {
        checkpoint.used = used;
        checkpoint.endsMs = endsMs;
        checkpoint.asOfMs = nowMs;
      }
    }
  }

  /**
   * Moves the charges of a batch into the checkpoints. The store may have applied it before the loss, and then
   * others' checkpoints include it. Only the highest checkpoint is restored, so there it cannot count twice.
   */
  absorb({ counters }: Batch): void {
    for (const change of counters) {
      const checkpoint = this.#checkpoints.get(change.id) ?? this.#ofUsers.get(change.id);
      if (!checkpoint || checkpoint.endsMs <= this.atMs) continue;
      checkpoint.used += change.charge;
      change.charge = 0;
    }
  }

  get checkpoints(): CounterCheckpoint[] {
    return [...this.#checkpoints.values(), ...this.#ofUsers.values()].filter(
      ({ used, endsMs }) => used > 0 && endsMs > this.atMs,
    );
  }
}
