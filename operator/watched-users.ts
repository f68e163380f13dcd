import type { RedisClient } from '../clients/redis.ts';
import { readUserPage } from '../clients/user-lists.ts';
import { counterName, limitId } from '../crds/ledger-layout.ts';
import type { BudgetEntry, LimitEntry } from '../crds/snapshot.ts';

/** About as many as status can save. */
const WATCHED_PER_LIMIT = 1000;

export interface Watched {
  subjects: (string | undefined)[];
  /** How many more are in use. */
  unread: number;
}

/** Chooses the users whose counters the operator reads, since it cannot read them all every few seconds. */
export class WatchedUsers {
  readonly #redis: RedisClient;
  /** The fullest users of each limit, in the last pass that succeeded and in this one. */
  #before = new Map<string, string[]>();
  #now = new Map<string, string[]>();

  constructor(redis: RedisClient) {
    this.#redis = redis;
  }

  /** The fullest, and those of whom there is a checkpoint: a Redis that lost them no longer lists them. */
  async of(budget: BudgetEntry, limit: LimitEntry, savedNames: Iterable<string>): Promise<Watched> {
    const id = limitId(budget, limit);
    const { users, total } = await readUserPage(this.#redis, id, { offset: 0, count: WATCHED_PER_LIMIT });
    this.#now.set(id, users);
    const prefix = counterName(budget, limit, '');
    const saved = [...savedNames]
      .filter((name) => name.startsWith(prefix))
      .map((name) => name.slice(prefix.length));
    const subjects = [...new Set([...users, ...(this.#before.get(id) ?? []), ...saved])];
    // Status shows each limit, used or not.
    return { subjects: subjects.length > 0 ? subjects : [''], unread: Math.max(0, total - subjects.length) };
  }

  endPass(): void {
    this.#before = this.#now;
    this.#now = new Map();
  }
}
