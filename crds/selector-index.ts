import { qualifiedName } from './resource.ts';
import type { KeySelector, VirtualKeyEntry } from './snapshot.ts';

/** Finds the Budgets or rules that choose a key, without looking at those that cannot. */
export class SelectorIndex<T extends { keys: KeySelector }> {
  readonly #buckets = new Map<string, T[]>();

  constructor(items: readonly T[]) {
    for (const item of items) {
      const name = bucketOf(item.keys);
      const bucket = this.#buckets.get(name);
      if (bucket) bucket.push(item);
      else this.#buckets.set(name, [item]);
    }
  }

  /** Narrowest scope first (key, team, customer, all), then in the order given. */
  choosing(key: VirtualKeyEntry): T[] {
    return [`key ${qualifiedName(key)}`, `team ${key.team}`, `customer ${key.customer}`, 'all']
      .flatMap((name) => this.#buckets.get(name) ?? [])
      .filter(
        ({ keys }) =>
          (keys.namespace === undefined || keys.namespace === key.namespace) &&
          (keys.team === undefined || keys.team === key.team) &&
          (keys.customer === undefined || keys.customer === key.customer),
      );
  }
}

function bucketOf({ virtualKey, team, customer }: KeySelector): string {
  if (virtualKey !== undefined) return `key ${virtualKey}`;
  if (team !== undefined) return `team ${team}`;
  return customer === undefined ? 'all' : `customer ${customer}`;
}
