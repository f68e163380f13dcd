import { z } from 'zod';
import { subjectsByBudget } from '../../crds/allowances.ts';
import { limitsAt } from '../../crds/extra.ts';
import { limitId } from '../../crds/ledger-layout.ts';
import { UNITS } from '../../crds/schema/budget.ts';
import type { BudgetEntry, LimitEntry, SnapshotConfig } from '../../crds/snapshot.ts';
import { userName } from '../../crds/user-name.ts';
import { badRequest } from '../base/errors.ts';
import { counterOf } from '../config/key-limits.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { ledgerUnreachable, limitHead, readAllowances } from '../ledger/limit-view.ts';
import { parseQuery, wholeNumber } from '../observe/request-log/filter.ts';
import type { AllowancePage } from './api-shapes.ts';

const querySchema = z.object({
  unit: z.enum(UNITS, `Write one of ${UNITS.join(', ')}.`).optional(),
  per: z.string().optional(),
  subject: z.string().optional(),
  limit: wholeNumber(1, 1000).default(100),
  offset: wholeNumber(0, 100_000_000).default(0),
});
type Query = z.output<typeof querySchema>;

function chooseLimit(budget: BudgetEntry, { unit, per }: Query): LimitEntry {
  const limits = limitsAt(budget, Date.now());
  const chosen = limits.find(
    (limit) => (unit ?? limit.unit) === limit.unit && (per === undefined || per === limit.window?.per),
  );
  if (chosen) return chosen;
  const known = limits.map((limit) => `unit=${limit.unit}${limit.window ? `&per=${limit.window.per}` : ''}`);
  throw badRequest(`Budget "${budget.name}" has no such limit. Write ${known.join(' or ')}.`, 'unit');
}

/** The body of `GET /api/budgets/{name}/allowances`: one limit's allowances, fullest first. */
export async function allowancePage(
  config: SnapshotConfig,
  ledger: Ledger,
  budget: BudgetEntry,
  parameters: URLSearchParams,
): Promise<AllowancePage> {
  const query = parseQuery(querySchema, parameters);
  const { subject, offset, limit: count } = query;
  const limit = chooseLimit(budget, query);
  const read = (subjects: (string | undefined)[]) =>
    readAllowances(
      ledger,
      subjects.map((one) => counterOf(budget, limit, one)),
    );
  const page = (allowances: AllowancePage['allowances'], total: number) => ({
    ...limitHead(limit),
    allowances,
    pagination: { limit: count, offset, total_count: total },
  });

  if (budget.each === 'user' && subject === undefined) {
    const { users, total } =
      (await ledger.users(limitId(budget, limit), { offset, count })) ?? ledgerUnreachable();
    return page(await read(users), total);
  }
  const subjects =
    budget.each === 'user'
      ? [userName(subject ?? '') ?? '']
      : [...(subjectsByBudget({ ...config, budgets: [budget] }).get(budget) ?? [])].filter(
          (one) => subject === undefined || one === subject,
        );
  const all = (await read(subjects)).sort((a, b) => b.used - a.used);
  return page(all.slice(offset, offset + count), all.length);
}
