import type { BudgetAllowance, BudgetView, DailyRate } from '../../../api-shapes.ts';
import { DAY_MS } from '../ranges.ts';

export type Limit = BudgetView['limits'][number];

const HOUR_MS = 3_600_000;
/** A window's first request is no rate yet. */
const LEAST_ELAPSED_MS = 60_000;
const LONGEST_MS = 3650 * DAY_MS;

/** Where an allowance is heading, at its window's average rate or else at `rate`. Undefined if there is no telling. */
export function paceOf(
  { unit, limit, extra = [], windowMs }: Limit,
  { used, resetsAt }: BudgetAllowance,
  rate: DailyRate | undefined,
  nowMs: number,
): { runsOutInMs: number } | { shareAtReset: number } | undefined {
  if (unit === 'concurrent' || used >= limit || (windowMs && windowMs < HOUR_MS)) return undefined;
  const leftMs = resetsAt ? Date.parse(resetsAt) - nowMs : LONGEST_MS;
  const perMs =
    windowMs && resetsAt
      ? used / Math.max(LEAST_ELAPSED_MS, windowMs - leftMs)
      : (rate?.[unit] ?? 0) / DAY_MS;
  if (perMs <= 0) return undefined;

  // The limit steps down as each extra ends.
  let [max, fromMs] = [limit, 0];
  for (const { amount, until } of extra.toSorted((a, b) => Date.parse(a.until) - Date.parse(b.until))) {
    const endsInMs = Date.parse(until) - nowMs;
    if (endsInMs >= leftMs || used + perMs * endsInMs >= max) break;
    [max, fromMs] = [max - amount, endsInMs];
  }
  const runsOutInMs = Math.max(fromMs, (max - used) / perMs);
  if (runsOutInMs < leftMs) return { runsOutInMs };
  return resetsAt ? { shareAtReset: (used + perMs * leftMs) / max } : undefined;
}
