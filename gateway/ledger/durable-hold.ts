import type { Charge, Counter, DurableHold } from './ledger.ts';
import type { Batch } from './store.ts';

/** A durable hold writes under a name of its own. The store ignores a batch that is not past that name's last. */

const SETTLED = Number.MAX_SAFE_INTEGER;

export const durableLines = (
  counters: readonly Counter[],
  members: readonly (string | undefined)[] = [],
): DurableHold['lines'] =>
  counters.flatMap(({ id, limit: { unit, window } }, index) =>
    unit === 'usd' || unit === 'tokens' ? [{ counter: id, unit, window, member: members[index] }] : [],
  );

/** With a charge it settles the hold, and without one it extends it. */
export function durableBatch(
  { id, lines }: DurableHold,
  holdLifetimeMs: number,
  charge?: Pick<Charge, 'nanoUsd' | 'tokens'>,
): Batch {
  const counters = lines.map(({ counter, unit, window, member }) => ({
    id: counter,
    unit,
    window,
    charge: (unit === 'usd' ? charge?.nanoUsd : charge?.tokens) ?? 0,
    release: member && charge ? [member] : [],
    renew: member && !charge ? [member] : [],
    refunds: [],
  }));
  return {
    writerId: `job-${id}`,
    sequence: charge ? SETTLED : Date.now(),
    holdLifetimeMs,
    counters,
    reserves: [],
  };
}
