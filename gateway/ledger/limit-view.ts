import { inUnit, shownExtra } from '../../crds/allowances.ts';
import { resetTime } from '../../crds/ledger-layout.ts';
import type { BudgetEntry, LimitEntry } from '../../crds/snapshot.ts';
import { GatewayError } from '../base/errors.ts';
import type { Counter, CounterState, Ledger } from './ledger.ts';

/** Budgets as `/api/budgets` and `/v1/quota` show them. */

export interface AllowanceView {
  subject?: string;
  used: number;
  held: number;
  resetsAt: string | null;
}

export function ledgerUnreachable(): never {
  throw new GatewayError(503, 'ledger_unavailable', 'The ledger is unreachable. Retry shortly.');
}

/** One view for each counter, in their order. */
export async function readAllowances(
  ledger: Pick<Ledger, 'read'>,
  counters: readonly Counter[],
): Promise<AllowanceView[]> {
  const { states, nowMs } = (await ledger.read(counters)) ?? ledgerUnreachable();
  return counters.map(({ subject, limit: { unit, window } }, index) => {
    const { used, held, endsMs } = states[index] as CounterState;
    const resetsAtMs = resetTime(window, endsMs, nowMs);
    return {
      subject,
      // Requests in progress are holds to the ledger, but use to a reader.
      used: unit === 'concurrent' ? held : inUnit(unit, used),
      held: inUnit(unit, held),
      resetsAt: resetsAtMs === undefined ? null : new Date(resetsAtMs).toISOString(),
    };
  });
}

export const budgetHead = ({ name, namespace, enforcement, each, user }: BudgetEntry) => ({
  name,
  namespace,
  enforcement,
  each,
  user,
});

export const limitHead = (limit: LimitEntry) => ({
  unit: limit.unit,
  per: limit.window?.per ?? null,
  limit: inUnit(limit.unit, limit.max),
  extra: shownExtra(limit),
});

/** With `each`, a limit shows the fullest of these allowances and then lists them. */
export function limitView({ each }: BudgetEntry, limit: LimitEntry, allowances: AllowanceView[]) {
  const [fullest = { used: 0, held: 0, resetsAt: null }] = allowances.toSorted((a, b) => b.used - a.used);
  return { ...limitHead(limit), ...fullest, allowances: each && allowances };
}
