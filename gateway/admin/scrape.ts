import { collectDefaultMetrics, Registry } from 'prom-client';
import { bundledCatalog } from '../../crds/catalog/bundled.ts';
import { family, labelText, type Sample } from '../observe/metrics/exposition.ts';
import type { GatewayState } from '../server/gateway-state.ts';
import { budgetReport } from './budget-report.ts';
import { providerViews } from './resource-views.ts';

/** Anyone may scrape, so the ledger is asked at most this often. */
const BUDGET_CACHE_MS = 1000;
/** Gauges whose names end as a counter's must, which `promtool` refuses. Each has a twin by type. */
const MISNAMED = [
  'nodejs_active_handles_total',
  'nodejs_active_requests_total',
  'nodejs_active_resources_total',
];

async function budgetSamples({ config, services }: GatewayState): Promise<Sample[]> {
  const report =
    config && (await budgetReport(config.snapshot.config, services.ledger, 1).catch(() => undefined));
  return (report?.budgets ?? []).flatMap(({ namespace, name, enforcement, limits }) =>
    limits.map(
      ({ unit, per, used, limit }): Sample => [
        // Prometheus gives "namespace" to the pod's.
        labelText({ budget_namespace: namespace, budget: name, unit, per: per ?? '', enforcement }),
        limit > 0 ? used / limit : 1,
      ],
    ),
  );
}

function stateText(state: GatewayState, budgets: Sample[]): string {
  const { services, inFlight, loaded } = state;
  const { requestLog } = state.observability.logSink;
  const providers = state.config ? providerViews(state.config, services) : [];
  const single = (value: number | boolean | undefined): Sample[] =>
    value === undefined ? [] : [['', Number(value)]];
  const byProvider = (value: (view: (typeof providers)[number]) => number) =>
    providers.map((view): Sample => [labelText({ provider: view.name }), value(view)]);
  const keys = providers.flatMap(({ name: provider, keys }) =>
    keys.map(
      ({ name, state }): Sample => [
        labelText({ provider, selected_key_id: name, selected_key_name: name }),
        state === 'ejected' ? 0 : 1,
      ],
    ),
  );
  return [
    family(
      'gauge',
      'weir_active_requests',
      'Requests in flight, open streams included.',
      single(inFlight.size),
    ),
    family(
      'gauge',
      'weir_queue_active',
      'Calls in progress at a provider.',
      byProvider(({ queue }) => queue.active),
    ),
    family(
      'gauge',
      'weir_queue_waiting',
      'Requests that wait for a place at a provider.',
      byProvider(({ queue }) => queue.waiting),
    ),
    family(
      'counter',
      'weir_dropped_requests_total',
      "Requests that a provider's queue turned away.",
      byProvider(({ queue }) => queue.dropped),
    ),
    family('gauge', 'weir_provider_key_up', '0 while a key is ejected for any model.', keys),
    family(
      'gauge',
      'weir_budget_used_ratio',
      'Use over limit. With "each", of the fullest allowance.',
      budgets,
    ),
    family(
      'counter',
      'weir_overload_refusals_total',
      'Requests refused because this gateway was overloaded.',
      single(state.services.capacity.refused),
    ),
    family('gauge', 'weir_ledger_up', '0 while the ledger is unreachable.', single(services.ledger.up)),
    family(
      'gauge',
      'weir_snapshot_info',
      'The revision that is being served.',
      loaded ? [[labelText({ version: loaded.revision }), 1]] : [],
    ),
    family(
      'gauge',
      'weir_snapshot_loaded_timestamp_seconds',
      'When it was loaded.',
      single(loaded && loaded.atMs / 1000),
    ),
    family(
      'gauge',
      'weir_request_log_up',
      '0 while the request log cannot be written.',
      single(requestLog?.up),
    ),
    family(
      'gauge',
      'weir_request_log_buffered_rows',
      'Rows that wait to be written.',
      single(requestLog?.bufferedRows),
    ),
    family(
      'counter',
      'weir_request_log_dropped_rows_total',
      'Rows that were lost.',
      single(requestLog?.droppedRows),
    ),
    family('gauge', 'weir_hold_waiters', "Requests that wait for others' holds to end.", [
      ['', state.services.holdQueue.waiting],
    ]),
    catalogText(state),
  ].join('');
}

function catalogText({ config, catalogRefreshes: refreshes }: GatewayState): string {
  const dates = {
    bundled: Date.parse(bundledCatalog().generatedOn ?? ''),
    refreshed: config?.snapshot.config.catalogOrigin?.[0]?.takenAtMs,
  };
  const ages = Object.entries(dates).flatMap(([source, ms]): Sample[] =>
    ms ? [[labelText({ source }), ms / 1000]] : [],
  );
  return [
    family('gauge', 'weir_catalog_timestamp_seconds', 'When the model catalog last changed.', ages),
    family(
      'gauge',
      'weir_catalog_up',
      '0 while the latest download of the catalog is a refused one.',
      refreshes ? [['', Number(refreshes.up)]] : [],
    ),
    family(
      'counter',
      'weir_catalog_refresh_failures_total',
      'Downloads of the catalog that were refused.',
      refreshes ? [['', refreshes.refused]] : [],
    ),
  ].join('');
}

/** Gives the body of `/metrics`. The gateway's state is read at each scrape, so requests pay nothing for it. */
export function scraper(state: GatewayState): () => Promise<string> {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  for (const name of MISNAMED) registry.removeSingleMetric(name);
  let budgets: { atMs: number; samples: Promise<Sample[]> } | undefined;
  return async () => {
    const nowMs = performance.now();
    if (!budgets || nowMs - budgets.atMs > BUDGET_CACHE_MS)
      budgets = { atMs: nowMs, samples: budgetSamples(state) };
    return `${stateText(state, await budgets.samples)}${state.observability.metrics.text()}${state.features.metrics()}${await registry.metrics()}`;
  };
}
