import { qualifiedName } from '../../../crds/resource.ts';
import type { Config } from '../../config/config.ts';
import { family } from '../../observe/metrics/exposition.ts';
import type { Database } from '../../observe/request-log/database.ts';
import type { Feature } from '../../request/features.ts';
import type { Services } from '../../request/services.ts';
import { Recorder } from './recorder.ts';
import { totalsRoutes } from './routes.ts';

/** Keeps each day's totals. It hears what the ledger hears, so it does not depend on the request log's rows. */
export function totalsFeature(services: Services, database: Database | undefined): Feature {
  if (!database || !services.settings.totals.enabled)
    return { adminRoutes: totalsRoutes(services, undefined, () => undefined) };
  const recorder = new Recorder(services, database);
  let config: Config | undefined;
  return {
    adminRoutes: totalsRoutes(services, database, () => config),
    onConfig(next) {
      config = next;
    },
    onSettle({ key, user }, { target, usage, cost, estimated }, { nanoUsd, tokens, counted }) {
      if (!key || !(counted || nanoUsd > 0 || tokens > 0)) return;
      const { team, customer } = key.entry;
      recorder.addCall(
        {
          virtualKey: key.id,
          team,
          customer,
          user,
          provider: target.provider.name,
          model: target.model.upstream,
        },
        {
          requests: Number(counted),
          input_tokens: usage?.inputTokens ?? 0,
          cached_tokens: usage?.cacheReadTokens ?? 0,
          output_tokens: usage?.outputTokens ?? 0,
          cost: nanoUsd,
          estimated: Number(estimated === true),
          unpriced: Number(usage !== undefined && !cost),
        },
      );
    },
    onLateCharge: (charge) =>
      recorder.addJob(charge.jobId, charge, {
        // It was counted when it started.
        requests: 0,
        input_tokens: charge.inputTokens,
        cached_tokens: 0,
        output_tokens: charge.outputTokens,
        cost: charge.nanoUsd,
        estimated: Number(charge.estimated),
        unpriced: Number(charge.unpriced),
      }),
    attach: (exchange, key) =>
      key.rules.length === 0
        ? undefined
        : {
            async onEnd() {
              for (const rule of exchange.route?.plan.rules ?? []) recorder.addHit(qualifiedName(rule));
            },
          },
    metrics: () =>
      family('gauge', 'weir_totals_up', 'Whether the last write of the daily totals worked.', [
        ['', Number(recorder.up)],
      ]) +
      family('gauge', 'weir_totals_waiting_rows', 'Rows of the daily totals that are only in memory.', [
        ['', recorder.waitingRows],
      ]),
    close: () => recorder.close(),
  };
}
