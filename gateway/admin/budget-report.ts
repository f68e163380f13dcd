import { inUnit, subjectsByBudget } from '../../crds/allowances.ts';
import { counterId, resetTime } from '../../crds/ledger-layout.ts';
import type { SnapshotConfig } from '../../crds/snapshot.ts';
import { GatewayError } from '../base/errors.ts';
import type { CounterState, Ledger } from '../ledger/ledger.ts';

/** The body of `GET /api/budgets`. With `each`, a limit shows its fullest allowance and then lists them all. */
export async function budgetReport(config: SnapshotConfig, ledger: Ledger) {
  const budgets = [...subjectsByBudget(config)].map(([budget, subjects]) => ({
    budget,
    limits: budget.limits.map((limit) => ({
      limit,
      counters: [...subjects].map((subject) => ({
        id: counterId(budget, limit, subject),
        budget,
        limit,
        subject,
      })),
    })),
  }));
  const reading = await ledger.read(
    budgets.flatMap(({ limits }) => limits.flatMap(({ counters }) => counters)),
  );
  if (!reading)
    throw new GatewayError(503, 'ledger_unavailable', 'The ledger is unreachable. Retry shortly.');

  let position = 0;
  return {
    budgets: budgets.map(({ budget: { name, namespace, enforcement, each }, limits }) => ({
      name,
      namespace,
      enforcement,
      each,
      limits: limits.map(({ limit: { unit, max, window }, counters }) => {
        const allowances = counters.map(({ subject }) => {
          const { used, held, endsMs } = reading.states[position++] as CounterState;
          const resetsAtMs = resetTime(window, endsMs, reading.nowMs);
          return {
            subject,
            // Requests in progress are holds to the ledger, but use to a reader.
            used: unit === 'concurrent' ? held : inUnit(unit, used),
            held: inUnit(unit, held),
            resetsAt: resetsAtMs === undefined ? null : new Date(resetsAtMs).toISOString(),
          };
        });
        const [fullest = { used: 0, held: 0, resetsAt: null }] = allowances.toSorted(
          (a, b) => b.used - a.used,
        );
        return {
          unit,
          per: window?.per ?? null,
          limit: inUnit(unit, max),
          ...fullest,
          allowances: each && allowances,
        };
      }),
    })),
  };
}
