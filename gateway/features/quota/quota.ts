import { budgetHead, limitView, readAllowances } from '../../ledger/limit-view.ts';
import { openAiProtocol } from '../../protocols/openai/errors.ts';
import { operationOf } from '../../protocols/paths.ts';
import type { Feature } from '../../request/features.ts';
import { type LocalRoute, localHandler } from '../../request/handle-local.ts';

const quotaRoute: LocalRoute = {
  type: 'quota',
  protocol: openAiProtocol,
  async answer({ services, user }, key) {
    const counters = key.limits.all(user);
    const views = await readAllowances(services.ledger, counters);
    const own = counters.map((counter, index) => ({ ...counter, allowances: views.slice(index, index + 1) }));
    const budgets = [...Map.groupBy(own, ({ budget }) => budget)].map(([budget, limits]) => ({
      ...budgetHead(budget),
      provider: budget.provider,
      models: budget.models,
      // In the Budget's own order, as in `/api/budgets`.
      limits: budget.limits.flatMap(({ unit, window }) =>
        limits
          .filter(({ limit }) => limit.unit === unit && limit.window === window)
          .map(({ limit, allowances }) => limitView(budget, limit, allowances)),
      ),
    }));
    return { json: JSON.stringify({ user, budgets }), headers: { 'cache-control': 'no-store' } };
  },
};

/** Shows a key's holder the Budgets that cover their requests, and nobody else's allowance. */
export const quotaFeature = (): Feature => ({
  findHandler: ({ method, path, endpoint }) =>
    !endpoint && method === 'GET' && operationOf(path) === '/quota' ? localHandler(quotaRoute) : undefined,
});
