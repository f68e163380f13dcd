import { subjectsByBudget } from '../../crds/allowances.ts';
import { limitsAt } from '../../crds/extra.ts';
import { limitId } from '../../crds/ledger-layout.ts';
import type { SnapshotConfig } from '../../crds/snapshot.ts';
import { counterOf } from '../config/key-limits.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { budgetHead, ledgerUnreachable, limitView, readAllowances } from '../ledger/limit-view.ts';

const LISTED_USERS = 100;

/** The body of `GET /api/budgets`. Under `each: user` it lists only the fullest, and counts the rest. */
export async function budgetReport(config: SnapshotConfig, ledger: Ledger, listedUsers = LISTED_USERS) {
  const nowMs = Date.now();
  const budgets = await Promise.all(
    [...subjectsByBudget(config)].map(async ([budget, subjects]) => ({
      budget,
      limits: await Promise.all(
        limitsAt(budget, nowMs).map(async (limit) => {
          const { users, total } =
            budget.each === 'user'
              ? ((await ledger.users(limitId(budget, limit), { offset: 0, count: listedUsers })) ??
                ledgerUnreachable())
              : { users: [...subjects], total: subjects.size };
          return { limit, total, counters: users.map((subject) => counterOf(budget, limit, subject)) };
        }),
      ),
    })),
  );
  const views = await readAllowances(
    ledger,
    budgets.flatMap(({ limits }) => limits.flatMap(({ counters }) => counters)),
  );

  let position = 0;
  return {
    budgets: budgets.map(({ budget, limits }) => ({
      ...budgetHead(budget),
      limits: limits.map(({ limit, total, counters }) => {
        position += counters.length;
        return {
          ...limitView(budget, limit, views.slice(position - counters.length, position)),
          allowanceCount: budget.each === 'user' ? total : undefined,
        };
      }),
    })),
  };
}
