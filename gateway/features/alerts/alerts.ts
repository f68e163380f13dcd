import type { Dispatcher } from 'undici';
import { limitAt } from '../../../crds/extra.ts';
import { counterId } from '../../../crds/ledger-layout.ts';
import { qualifiedName } from '../../../crds/resource.ts';
import type { BudgetEntry } from '../../../crds/snapshot.ts';
import type { Counter } from '../../ledger/ledger.ts';
import { family, labelText } from '../../observe/metrics/exposition.ts';
import type { Feature } from '../../request/features.ts';
import type { Services } from '../../request/services.ts';
import { Announcer } from './announcer.ts';
import { Outbox } from './outbox.ts';
import { hasAlerts } from './thresholds.ts';
import { webhooksOf } from './webhook.ts';

/** Calls a Budget's webhook as its limits fill up. A request only notes which counters it touched. */
export function alertsFeature(services: Services, dispatcher: Dispatcher): Feature {
  const outbox = new Outbox(services, dispatcher);
  const announcer = new Announcer(services, outbox, counterWith);
  let budgets = new Map<string, BudgetEntry>();

  /** As it is now: a long call or a job may have begun before a top-up, or before an extra ended. */
  function counterWith(id: string): Counter | undefined {
    const budget = budgets.get(id.slice(0, id.indexOf(':')));
    if (!budget) return undefined;
    const subject = budget.each && id.slice(id.indexOf('=') + 1);
    const limit = budget.limits.find((candidate) => counterId(budget, candidate, subject) === id);
    if (!limit || !hasAlerts(budget, limit)) return undefined;
    return { id, budget, limit: limitAt(limit, services.now()), subject };
  }

  return {
    onSettle(_caller, { target }) {
      for (const counter of target.counters) if (counter.budget.alertsAt) announcer.check(counter.id);
    },
    onLateCharge({ counterIds }) {
      for (const id of counterIds) announcer.check(id);
    },
    onRefusal(counter) {
      if (counter.budget.alertsAt) announcer.check(counter.id, counter.limit.max);
    },
    onConfig({ snapshot }) {
      const alerting = snapshot.config.budgets.filter(({ alertsAt }) => alertsAt);
      const all = new Map(alerting.map((budget) => [qualifiedName(budget), budget]));
      const webhooks = webhooksOf(all, snapshot.secrets.webhooks, services.settings.alerts.allowedHosts);
      outbox.use(webhooks);
      // With nowhere to go, an alert would only take up room. It falls due again once there is.
      budgets = new Map([...all].filter(([name]) => webhooks.get(name)?.allowed));
    },
    metrics: () =>
      family(
        'counter',
        'weir_alerts_total',
        "Calls to Budgets' webhooks, and alerts that were given up.",
        Object.entries(outbox.counts).map(([outcome, count]) => [labelText({ outcome }), count]),
      ),
    async close() {
      await announcer.close();
      await outbox.close();
    },
  };
}
