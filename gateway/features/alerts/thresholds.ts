import { NEARLY_FULL } from '../../../crds/ledger-layout.ts';
import type { BudgetEntry, LimitEntry } from '../../../crds/snapshot.ts';

const HOUR_MS = 3_600_000;

/** One allowance, as it stands. */
export interface Level {
  used: number;
  max: number;
  /** It has just refused a request. */
  refused: boolean;
}

/** What has been announced of one allowance in one window. */
export interface Announced {
  /** By threshold, the limit's size when it was last announced. */
  maxAt: Record<number, number>;
  /** The highest use that an alert has stated. */
  used: number;
}

const isRateLimit = ({ unit, window }: LimitEntry) =>
  !window || (unit !== 'usd' && 'lengthMs' in window && window.lengthMs < HOUR_MS);

/** A rate limit fills up all day long, and would drown the alerts about the limits beside it. */
export const hasAlerts = (budget: BudgetEntry, limit: LimitEntry): boolean =>
  limit.window !== undefined && (!isRateLimit(limit) || budget.limits.every(isRateLimit));

/**
 * The thresholds to announce now. A raised limit arms a threshold again, unless an earlier alert has
 * already stated a use past its new place.
 */
export function dueThresholds(at: readonly number[], level: Level, announced?: Announced): number[] {
  const { used, max, refused } = level;
  const reached = refused && used >= NEARLY_FULL * max ? Math.max(used, max) : used;
  return at.filter((percent) => {
    const amount = (max * percent) / 100;
    if (reached < amount) return false;
    const earlierMax = announced?.maxAt[percent];
    return !announced || earlierMax === undefined || (max > earlierMax && amount > announced.used);
  });
}

export const withAnnounced = (due: number[], { used, max }: Level, before?: Announced): Announced => ({
  maxAt: { ...before?.maxAt, ...Object.fromEntries(due.map((percent) => [percent, max])) },
  used: Math.max(used, before?.used ?? 0),
});
