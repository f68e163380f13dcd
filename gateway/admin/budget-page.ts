import { calendarSpan } from '../../crds/calendar.ts';
import { FOREVER } from '../../crds/schema/budget.ts';
import type { SnapshotConfig, Window } from '../../crds/snapshot.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { budgetReport } from './budget-report.ts';
import { listPage } from './list-page.ts';

function lengthOf(window: Window | undefined): number | undefined {
  if (!window || window.per === FOREVER) return undefined;
  if ('lengthMs' in window) return window.lengthMs;
  const { startMs, endMs } = calendarSpan(window.per, window.timeZone, Date.now());
  return endMs - startMs;
}

/** A page of Budgets stays small however many keys or users there are: it counts allowances, and lists none. */
export async function budgetPage(config: SnapshotConfig, ledger: Ledger, query: URLSearchParams) {
  const { items, pagination } = listPage(config.budgets, query, ({ keys, user }) => [
    ...Object.values(keys),
    user,
  ]);
  if (!pagination) return budgetReport(config, ledger);
  const { budgets } = await budgetReport({ ...config, budgets: items }, ledger, 1);
  return {
    budgets: budgets.map((budget, index) => ({
      ...budget,
      limits: budget.limits.map(({ allowances, ...limit }, position) => ({
        ...limit,
        allowanceCount: limit.allowanceCount ?? allowances?.length,
        windowMs: lengthOf(items[index]?.limits[position]?.window),
      })),
    })),
    pagination,
  };
}
