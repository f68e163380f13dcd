import type { PageRange, UserPage } from '../../clients/user-lists.ts';
import { userOfCounter } from '../../crds/ledger-layout.ts';

export interface UserTally {
  id: string;
  used: number;
  endsMs: number;
  /** Expiry by member. */
  holds: ReadonlyMap<string, number>;
}

function openHolds({ holds }: UserTally, nowMs: number): number {
  let open = 0;
  for (const expiresMs of holds.values()) if (expiresMs > nowMs) open++;
  return open;
}

/** The embedded ledger's lists of the users of each limit. */
export class EmbeddedUsers {
  readonly #lists = new Map<string, Set<UserTally>>();

  /** Ignores a counter that is not a user's. */
  add(tally: UserTally): void {
    const limitId = userOfCounter(tally.id)?.limitId;
    if (limitId !== undefined) this.#lists.set(limitId, (this.#lists.get(limitId) ?? new Set()).add(tally));
  }

  /** Takes a user's counter off its list if it holds nothing, and says whether it did. */
  dropIfIdle(tally: UserTally, nowMs: number): boolean {
    if (tally.endsMs > nowMs) return false;
    const list = this.#lists.get(userOfCounter(tally.id)?.limitId ?? '');
    return list !== undefined && openHolds(tally, nowMs) === 0 && list.delete(tally);
  }

  *all(): Generator<UserTally> {
    for (const list of this.#lists.values()) yield* list;
  }

  page(limitId: string, { offset, count }: PageRange, nowMs: number): UserPage {
    const isConcurrent = limitId.endsWith(':concurrent:now');
    const inUse: { id: string; use: number }[] = [];
    for (const tally of this.#lists.get(limitId) ?? []) {
      const [used, holds] = [tally.endsMs > nowMs ? tally.used : 0, openHolds(tally, nowMs)];
      if (used + holds > 0) inUse.push({ id: tally.id, use: isConcurrent ? holds : used });
    }
    // Sorting plain numbers is many times quicker, and leaves only the page's share to be sorted whole.
    const uses = new Float64Array(inUse.map(({ use }) => use)).sort();
    const least = uses.at(-(offset + count)) ?? 0;
    const users = inUse
      .filter(({ use }) => use >= least)
      .sort((a, b) => b.use - a.use)
      .slice(offset, offset + count)
      .map(({ id }) => userOfCounter(id)?.user ?? '');
    return { users, total: inUse.length };
  }
}
