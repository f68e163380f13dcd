import type { BudgetEntry, LimitEntry } from './snapshot.ts';

/** The most that a schema accepts, below which sums are exact. */
const MAX_AMOUNT = 9e15;

/** A limit as it stands at a time: its `max` includes the increases that have not ended. */
export function limitAt(limit: LimitEntry, nowMs: number): LimitEntry {
  if (!limit.extra) return limit;
  const { extra, ...base } = limit;
  const raisedBy = extra.filter(({ untilMs }) => nowMs < untilMs);
  if (raisedBy.length === 0) return base;
  const max = raisedBy.reduce((sum, { amount }) => sum + amount, base.max);
  return { ...base, max: Math.min(max, MAX_AMOUNT), raisedBy };
}

export const limitsAt = ({ limits }: BudgetEntry, nowMs: number): LimitEntry[] =>
  limits.map((limit) => limitAt(limit, nowMs));

/** When the first of these current limits falls back. Infinite if none is raised. */
export const firstExtraEnd = (limits: readonly LimitEntry[]): number =>
  limits
    .flatMap(({ raisedBy = [] }) => raisedBy)
    .reduce((first, { untilMs }) => Math.min(first, untilMs), Number.POSITIVE_INFINITY);
