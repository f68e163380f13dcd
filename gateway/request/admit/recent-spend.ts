import { BoundedMap } from '../../base/bounded-map.ts';
import type { Counter, Reading } from '../../ledger/ledger.ts';
import { isHardUsd } from '../route/target.ts';

/** The dollars that this gateway last saw spent, which tell a tight Budget from a roomy one before the ledger is asked. */
export class RecentSpend {
  readonly #used = new BoundedMap<string, number>(20_000);

  note(counters: readonly Counter[], { states }: Reading): void {
    for (const [index, counter] of counters.entries())
      if (isHardUsd(counter)) this.#used.set(counter.id, states[index]?.used ?? 0);
  }

  roomIn(counters: readonly Counter[]): number {
    let room = Number.POSITIVE_INFINITY;
    for (const counter of counters)
      if (isHardUsd(counter)) room = Math.min(room, counter.limit.max - (this.#used.get(counter.id) ?? 0));
    return room;
  }
}
