/** The Grafana dashboard. `make generate` writes it into the chart as JSON. */

const datasource = { type: 'prometheus', uid: '${datasource}' };

const series = (metric: string, ...matchers: string[]) =>
  `${metric}{${['namespace=~"$namespace"', ...matchers].join(', ')}}`;
const rate = (metric: string, ...matchers: string[]) =>
  `rate(${series(metric, ...matchers)}[$__rate_interval])`;
const sumBy = (labels: string, query: string) => `sum by (${labels}) (${query})`;
const quantile = (fraction: number, labels: string, buckets: string) =>
  `histogram_quantile(${fraction}, ${sumBy(`le, ${labels}`, buckets)})`;
/** For names that other programs export too. */
const ofGateways = (query: string) => `${query} and on (job, instance) ${series('weir_active_requests')}`;
const requests = (...matchers: string[]) => ofGateways(rate('http_requests_total', ...matchers));

/** Queries by their legend. */
type Queries = Record<string, string>;

const targets = (queries: Queries, instant: boolean) =>
  Object.entries(queries).map(([legendFormat, expr], index) => ({
    refId: String.fromCharCode(65 + index),
    datasource,
    expr,
    legendFormat,
    instant,
    range: !instant,
  }));

const colors = (base: string, ...steps: [value: number, color: string][]) => ({
  mode: 'absolute',
  steps: [{ value: null, color: base }, ...steps.map(([value, color]) => ({ value, color }))],
});

const stat = (title: string, unit: string, query: string, defaults = {}) => ({
  type: 'stat',
  title,
  targets: targets({ [title]: query }, true),
  fieldConfig: { defaults: { unit, thresholds: colors('text'), ...defaults }, overrides: [] },
  options: { graphMode: 'none', reduceOptions: { calcs: ['lastNotNull'] } },
});

const upOrDown = (title: string, metric: string) =>
  stat(title, 'none', `min(${series(metric)})`, {
    thresholds: colors('red', [1, 'green']),
    mappings: [{ type: 'value', options: { 0: { text: 'Down' }, 1: { text: 'Up' } } }],
  });

const graph = (title: string, unit: string, queries: Queries) => ({
  type: 'timeseries',
  title,
  targets: targets(queries, false),
  fieldConfig: { defaults: { unit, min: 0, custom: { fillOpacity: 10 } }, overrides: [] },
  options: { tooltip: { mode: 'multi', sort: 'desc' } },
});

const bars = (title: string, unit: string, queries: Queries, defaults = {}) => ({
  type: 'bargauge',
  title,
  targets: targets(queries, true),
  fieldConfig: { defaults: { unit, min: 0, thresholds: colors('blue'), ...defaults }, overrides: [] },
  options: { orientation: 'horizontal', displayMode: 'basic', reduceOptions: { calcs: ['lastNotNull'] } },
});

const spend = `increase(${series('weir_cost_total')}[$__range])`;
const hourlySpendBy = (labels: string) => `3600 * ${sumBy(labels, rate('weir_cost_total'))}`;
const budgetUse = `max by (budget_namespace, budget, unit, per) (${series('weir_budget_used_ratio')})`;

/** Each section is lines of panels that share the width. */
const SECTIONS = {
  Overview: [
    [
      stat('Approximate spend', 'currencyUSD', `sum(${spend})`),
      stat('Requests', 'reqps', `sum(${requests()})`),
      stat(
        'Server errors',
        'percentunit',
        `(sum(${requests('status=~"5.."')}) or vector(0)) / (sum(${requests()}) > 0)`,
        { thresholds: colors('green', [0.01, 'orange'], [0.05, 'red']) },
      ),
      stat('Gateways', 'none', `count(${series('weir_active_requests')})`),
      upOrDown('Ledger', 'weir_ledger_up'),
      upOrDown('Request log', 'weir_request_log_up'),
    ],
    [
      graph('Requests by status', 'reqps', { '{{status}}': sumBy('status', requests()) }),
      graph('Request duration, 95th percentile', 's', {
        '{{path}}': quantile(0.95, 'path', ofGateways(rate('http_request_duration_seconds_bucket'))),
      }),
      graph('Tokens a second', 'short', {
        input: `sum(${rate('weir_input_tokens_total')})`,
        output: `sum(${rate('weir_output_tokens_total')})`,
      }),
    ],
  ],
  Spend: [
    [
      graph('Spend an hour by team', 'currencyUSD', { '{{team_name}}': hourlySpendBy('team_name') }),
      graph('Spend an hour by model', 'currencyUSD', {
        '{{provider}}/{{model}}': hourlySpendBy('provider, model'),
      }),
    ],
    [
      bars('Keys that spent most in this period', 'currencyUSD', {
        '{{virtual_key_id}}': `sort_desc(topk(10, ${sumBy('virtual_key_id', spend)}))`,
      }),
      bars(
        'Fullest Budgets',
        'percentunit',
        { '{{budget_namespace}}/{{budget}} {{unit}} {{per}}': `sort_desc(topk(10, ${budgetUse}))` },
        { max: 1, thresholds: colors('green', [0.75, 'orange'], [0.9, 'red']) },
      ),
    ],
  ],
  Providers: [
    [
      graph('Calls', 'reqps', {
        '{{provider}}': sumBy('provider', rate('weir_upstream_requests_total', 'provider!=""')),
        '{{provider}} as a fallback': sumBy(
          'provider',
          rate('weir_upstream_requests_total', 'fallback_index=~"[1-9].*"'),
        ),
      }),
      graph('Failed and refused requests', 'reqps', {
        '{{provider}} {{status_code}} {{error_type}}': sumBy(
          'provider, status_code, error_type',
          rate('weir_error_requests_total'),
        ),
      }),
      graph('Share of gateways on which a key is healthy', 'percentunit', {
        '{{provider}}/{{selected_key_name}}': `avg by (provider, selected_key_name) (${series('weir_provider_key_up')})`,
      }),
    ],
    [
      graph('Latency, 95th percentile', 's', {
        '{{provider}}/{{model}}': quantile(
          0.95,
          'provider, model',
          rate('weir_upstream_latency_seconds_bucket'),
        ),
      }),
      graph('Time to first token, 95th percentile', 's', {
        '{{provider}}/{{model}}': quantile(
          0.95,
          'provider, model',
          rate('weir_stream_first_token_latency_seconds_bucket'),
        ),
      }),
      graph('Retries and fallbacks, by the last provider', 'reqps', {
        '{{provider}}': sumBy('provider', rate('weir_request_retries_sum')),
      }),
    ],
    [
      graph('Queues', 'short', {
        '{{provider}} active': sumBy('provider', series('weir_queue_active')),
        '{{provider}} waiting': sumBy('provider', series('weir_queue_waiting')),
      }),
      graph('Dropped from queues', 'reqps', {
        '{{provider}}': sumBy('provider', rate('weir_dropped_requests_total')),
      }),
    ],
  ],
  Gateways: [
    [
      graph('Requests in flight', 'short', { '{{instance}}': series('weir_active_requests') }),
      graph('Event-loop delay, 99th percentile', 's', {
        '{{instance}}': ofGateways(series('nodejs_eventloop_lag_p99_seconds')),
      }),
      graph('Memory', 'bytes', { '{{instance}}': ofGateways(series('process_resident_memory_bytes')) }),
    ],
    [
      graph('Gateways by snapshot', 'none', {
        '{{version}}': sumBy('version', series('weir_snapshot_info')),
      }),
      graph('Rows of the request log', 'short', {
        waiting: `sum(${series('weir_request_log_buffered_rows')})`,
        'dropped a second': `sum(${rate('weir_request_log_dropped_rows_total')})`,
      }),
      graph('Plugin failures', 'ops', { '{{plugin}}': sumBy('plugin', rate('weir_plugin_failures_total')) }),
    ],
  ],
  Operator: [
    [
      graph('Broken resources', 'none', {
        '{{kind}}': sumBy('kind', series('weir_operator_resources', 'state="broken"')),
      }),
      graph('Time to compile and publish, 95th percentile', 's', {
        '{{result}}': quantile(0.95, 'result', rate('weir_operator_reconcile_seconds_bucket')),
      }),
    ],
  ],
};

const GRID_WIDTH = 24;

function layOut(): object[] {
  const panels: object[] = [];
  let y = 0;
  const addLine = (line: object[], h: number) => {
    const w = GRID_WIDTH / line.length;
    for (const [index, panel] of line.entries())
      panels.push({ id: panels.length + 1, gridPos: { x: index * w, y, w, h }, datasource, ...panel });
    y += h;
  };
  for (const [title, lines] of Object.entries(SECTIONS)) {
    addLine([{ type: 'row', title, collapsed: false, panels: [] }], 1);
    for (const line of lines) addLine(line, line.every(({ type }) => type === 'stat') ? 4 : 8);
  }
  return panels;
}

export const dashboard = {
  uid: 'weir',
  title: 'Weir',
  tags: ['weir'],
  schemaVersion: 39,
  graphTooltip: 1,
  refresh: '1m',
  time: { from: 'now-6h', to: 'now' },
  templating: {
    list: [
      { type: 'datasource', name: 'datasource', label: 'Data source', query: 'prometheus' },
      {
        type: 'query',
        name: 'namespace',
        label: 'Namespace',
        datasource,
        query: 'label_values(weir_active_requests, namespace)',
        // When the time range changes.
        refresh: 2,
        includeAll: true,
        // It also matches series without the label, as outside Kubernetes.
        allValue: '.*',
        current: { text: 'All', value: '$__all' },
      },
    ],
  },
  panels: layOut(),
};
