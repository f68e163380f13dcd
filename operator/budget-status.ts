import type { StoredCounter } from '../clients/counters.ts';
import { formatAmount, formatLimit, inUnit, percentUsed, shownExtra } from '../crds/allowances.ts';
import { resetTime } from '../crds/ledger-layout.ts';
import type { LimitStatus, Status } from '../crds/schema/status.ts';
import type { LimitEntry } from '../crds/snapshot.ts';
import { kubeTime } from './conditions.ts';

export const STATES = ['OK', 'Warning', 'Exhausted'] as const;
const WARNING_PERCENT = 80;

/** One counter of a Budget, as read from Redis. */
export interface Allowance {
  limit: LimitEntry;
  subject: string | undefined;
  used: number;
  resetsAtMs: number | undefined;
  percent: number;
  state: LimitStatus['state'];
}

export function allowanceOf(
  limit: LimitEntry,
  subject: string | undefined,
  stored: StoredCounter,
  nowMs: number,
): Allowance {
  const open = stored.endsMs > nowMs;
  const used = open ? stored.used : 0;
  const percent = percentUsed(used, limit.max);
  const exhausted = percent >= 100 || (open && stored.spent === limit.max);
  const state = exhausted ? 'Exhausted' : percent >= WARNING_PERCENT ? 'Warning' : 'OK';
  return { limit, subject, used, resetsAtMs: resetTime(limit.window, stored.endsMs, nowMs), percent, state };
}

const fullestFirst = (a: Allowance, b: Allowance) =>
  STATES.indexOf(b.state) - STATES.indexOf(a.state) || b.percent - a.percent;

/** The status fields of a Budget. Each limit shows its fullest allowance. */
export function spendStatus(limits: readonly LimitEntry[], allowances: readonly Allowance[]): Status {
  const sorted = allowances.toSorted(fullestFirst);
  const shown = limits.flatMap((limit) => sorted.find((allowance) => allowance.limit === limit) ?? []);
  const headline = sorted.find(({ limit }) => limit.unit === 'usd') ?? sorted[0];
  if (!headline) return limitOnlyStatus(limits);
  const resetsAt = ({ resetsAtMs }: Allowance) =>
    resetsAtMs === undefined ? undefined : kubeTime(resetsAtMs);
  return {
    used: formatAmount(headline.limit.unit, headline.used),
    limit: formatLimit(headline.limit),
    resetsAt: resetsAt(headline),
    state: sorted[0]?.state,
    limits: shown.map((allowance) => {
      const { limit, subject, used, state } = allowance;
      const { unit, max, window } = limit;
      return {
        unit,
        per: window?.per ?? '',
        limit: inUnit(unit, max),
        extra: shownExtra(limit),
        used: inUnit(unit, used),
        subject,
        resetsAt: resetsAt(allowance),
        state,
      };
    }),
  };
}

export function limitOnlyStatus(limits: readonly LimitEntry[]): Status {
  const headline = limits.find(({ unit }) => unit === 'usd') ?? limits[0];
  return { limit: headline && formatLimit(headline) };
}
