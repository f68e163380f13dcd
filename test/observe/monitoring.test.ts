// The chart's alerts and dashboard, against promtool and the metrics that Weir really has.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { operatorMetrics } from '../../operator/metrics.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { ROOT, run } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, gate } from '../support/wait.ts';
import { startGateway, writeTemp } from '../support/weir.ts';

const CHART = join(ROOT, 'charts', 'weir');
const ALERTS = join(CHART, 'files', 'alerts.yaml');
const rules = parse(readFileSync(ALERTS, 'utf8')).groups.flatMap((group) => group.rules);
const targets = JSON.parse(readFileSync(join(CHART, 'generated', 'dashboard.json'), 'utf8'))
  .panels.flatMap((panel) => panel.targets ?? [])
  .map(({ expr, legendFormat }) => ({
    expr: expr.replace(/\$__(rate_interval|range)/g, '5m').replaceAll('$namespace', '.*'),
    legendFormat,
  }));

async function promtool(...args) {
  const { code, stdout, stderr } = await run('promtool', args);
  expect(code === 0 ? '' : `${code}: ${stdout}${stderr}`).toBe('');
}
const asFile = (content) => writeTemp('file.yaml', stringify(content, { aliasDuplicateObjects: false }));

test('promtool accepts the alerts', () => promtool('check', 'rules', '--lint-fatal', ALERTS));

test("promtool accepts the dashboard's queries", () =>
  promtool(
    'check',
    'rules',
    asFile({
      groups: [{ name: 'g', rules: targets.map(({ expr }, index) => ({ record: `q${index}`, expr })) }],
    }),
  ));

describe('alerts', () => {
  // Half an hour, a sample a minute.
  const steady = (value) => `${value}x30`;
  const rising = (step) => `0+${step}x30`;
  const lately = (before, now) => `${before}x28 ${now} ${now}`;
  const long = (step) => `0+${step}x10 ${step * 10}x19`;
  const gateway = { 'weir_active_requests{instance="a"}': steady(0) };
  const requests = (instance, failing) => ({
    [`http_requests_total{instance="${instance}",status="200"}`]: rising(50),
    [`http_requests_total{instance="${instance}",status="429"}`]: rising(50 - failing),
    [`http_requests_total{instance="${instance}",status="503"}`]: rising(failing),
  });
  const endings = (status, failing) => ({
    'weir_success_requests_total{provider="p"}': rising(100 - failing),
    'weir_success_requests_total{provider="busy"}': rising(10_000),
    [`weir_error_requests_total{provider="p",status_code="${status}"}`]: rising(failing),
  });
  /** One series for each pod. */
  const pods = (metric, labels, ...values) =>
    Object.fromEntries(values.map((value, pod) => [`${metric}{instance="${pod}",${labels}}`, value]));
  const keyUp = (...values) => pods('weir_provider_key_up', 'provider="p",selected_key_name="k"', ...values);
  const used = (unit, ratio) =>
    pods('weir_budget_used_ratio', `budget="b",unit="${unit}"`, steady(ratio), steady(ratio));
  const snapshots = (second) => ({
    'weir_snapshot_info{instance="a",version="1"}': steady(1),
    'weir_snapshot_info{instance="b",version="1"}': steady(1),
    'weir_snapshot_info{instance="c",version="2"}': second,
  });
  const ledger = (up) => pods('weir_ledger_up', '', steady(1), up);
  const log = (up, rows) => ({
    ...pods('weir_request_log_up', '', steady(1), up),
    ...pods('weir_request_log_buffered_rows', '', steady(5), steady(rows)),
  });
  const counting = (metric, labels = '') => ({
    fires: pods(metric, labels, steady(0), rising(1)),
    quiet: [pods(metric, labels, steady(0), long(1))],
  });
  const reconciles = (result) =>
    pods('weir_operator_reconcile_seconds_count', `result="${result}"`, rising(1));
  const resources = (broken) => ({
    'weir_operator_resources{kind="Budget",state="sound"}': steady(5),
    'weir_operator_resources{kind="Budget",state="broken"}': broken,
  });

  const CASES = {
    WeirNoGateway: { fires: { 'weir_active_requests{instance="a"}': '0x10 stale' }, quiet: [gateway] },
    WeirRequestsFailing: {
      fires: { ...gateway, ...requests('a', 6), ...requests('other-program', 0) },
      quiet: [{ ...gateway, ...requests('a', 4), ...requests('other-program', 50) }, gateway],
    },
    WeirLedgerDown: { fires: ledger(steady(0)), quiet: [ledger(lately(1, 0))] },
    WeirProviderFailing: { fires: endings(502, 21), quiet: [endings(502, 19), endings(400, 90)] },
    WeirProviderKeyDown: {
      fires: keyUp('0 0 0 1 '.repeat(8).trim()),
      quiet: [keyUp(steady(0), steady(1), steady(1))],
    },
    WeirQueueDropping: counting('weir_dropped_requests_total', 'provider="p"'),
    WeirBudgetNearlySpent: { fires: used('usd', 0.9), quiet: [used('usd', 0.89), used('requests', 1)] },
    WeirSnapshotsDiffer: { fires: snapshots(steady(1)), quiet: [snapshots(lately('_', 1))] },
    WeirRequestLogDown: { fires: log(steady(0), 1), quiet: [log(lately(1, 0), 1), log(steady(0), 0)] },
    WeirRequestLogDropping: counting('weir_request_log_dropped_rows_total'),
    WeirPluginFailing: counting('weir_plugin_failures_total', 'plugin="x"'),
    WeirNoOperator: {
      fires: pods('weir_operator_leader', '', steady(0), steady(0)),
      quiet: [pods('weir_operator_leader', '', steady(0), lately(1, 0))],
    },
    WeirOperatorFailing: { fires: reconciles('error'), quiet: [reconciles('ok')] },
    WeirResourcesBroken: { fires: resources(steady(1)), quiet: [resources(lately(0, 1))] },
  };

  test.each(rules.map(({ alert }) => alert))('%s fires once, and otherwise stays quiet', (alert) => {
    const expecting = (count) => (input) => ({
      interval: '1m',
      input_series: Object.entries(input).map(([series, values]) => ({ series, values })),
      promql_expr_test: [
        {
          expr: `count(ALERTS{alertname="${alert}", alertstate="firing"}) or vector(0)`,
          eval_time: '30m',
          exp_samples: [{ labels: '{}', value: count }],
        },
      ],
    });
    const { fires, quiet } = CASES[alert];
    const tests = [expecting(1)(fires), ...quiet.map(expecting(0))];
    return promtool('test', 'rules', asFile({ rule_files: [ALERTS], tests }));
  });

  test('every selector has the matcher that the chart narrows to a release', () => {
    const loose = rules.filter(({ expr }) => /\b(weir|http)_\w+\b(?!\{namespace=~"\.\*")/.test(expr));
    expect(loose).toEqual([]);
  });

  test('the manual lists each', () => {
    const manual = readFileSync(join(ROOT, 'docs', 'install.md'), 'utf8');
    expect(manual.match(/(?<=^\| `)Weir\w+/gm)).toEqual(rules.map(({ alert }) => alert));
  });
});

/** Gives a way to scrape a gateway that has seen an answer, a stream, errors, a drop and a failing plugin. */
async function busyGateway() {
  const standIn = await startStandIn();
  const module = writeTemp(
    'throws.mjs',
    "export default () => ({ name: 'throws', onError: 'continue', httpPre() { throw new Error('No') } })",
  );
  const gateway = await startGateway(
    [
      providerAt('p', standIn.url, {
        retries: { max: 0 },
        queue: { concurrency: 1, size: 1, dropExcess: true },
      }),
      keyWithToken('app', { team: 'ml', providers: [grant('p')] }),
      budget('all', { target: {}, limits: [{ usd: 1, per: '30d' }] }),
    ],
    { settings: { plugins: [{ module }] } },
  );
  const chat = (body = {}) => gateway.chat(tokenOf('app'), { model: 'p/m', ...body });
  await chat();
  await chat({ stream: true });
  const release = gate();
  standIn.handle = (call) => release.opened.then(() => call.fail(500));
  const crowd = [chat(), chat(), chat()];
  await Promise.race(crowd);
  release.open();
  await Promise.all(crowd);
  return () => fetch(`${gateway.adminUrl}/metrics`).then((response) => response.text());
}

function scrapeOperator() {
  const { registry, resources, reconciles } = operatorMetrics(() => true);
  resources.set({ kind: 'Budget', state: 'broken' }, 1);
  reconciles.observe({ result: 'ok' }, 1);
  return registry.metrics();
}

const allOf = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

/** The metrics and labels that a query and its text name, and that the scrapes lack. */
function unknownNames(scrapes, { expr, text }) {
  const metrics = allOf(expr, /(\w+)\{/g);
  const samplesOf = (metric) => allOf(scrapes, new RegExp(`^(${metric}[{ ].*)`, 'gm'));
  const addedByPrometheus = ['namespace', 'job', 'instance'];
  const known = [...addedByPrometheus, ...allOf(metrics.flatMap(samplesOf).join(), /(\w+)="/g)];
  const labels = [
    ...allOf(expr, /(\w+)(?:=|!=|=~|!~)"/g),
    ...allOf(expr, /\b(?:by|on) \((.*?)\)/g).flatMap((list) => list.split(', ')),
    ...allOf(text, /\{\{(?: \$labels\.)?(\w+)/g),
  ];
  return [
    ...metrics.filter((metric) => samplesOf(metric).length === 0),
    ...labels.filter((label) => !known.includes(label)),
  ];
}

test('alerts and dashboard name only metrics and labels that a gateway or the operator has', async () => {
  const [gatewayMetrics, ofOperator] = [await busyGateway(), await scrapeOperator()];
  const uses = [
    ...rules.map(({ expr, annotations }) => ({ expr, text: Object.values(annotations).join() })),
    ...targets.map(({ expr, legendFormat }) => ({ expr, text: legendFormat })),
  ];
  // Both programs have Node's metrics, which the dashboard takes from gateways.
  const own = allOf(ofOperator, /^(weir_operator_.*)/gm).join('\n');
  await eventually(async () => {
    const scrapes = `${await gatewayMetrics()}\n${own}`;
    expect(uses.flatMap((use) => unknownNames(scrapes, use))).toEqual([]);
  });
});
