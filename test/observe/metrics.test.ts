import { startRedis } from '../support/redis.ts';
import {
  budget,
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  MODEL,
  providerAt,
  tokenOf,
} from '../support/resources.ts';
import { run } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, gate, sum, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const samplesOf = (text, name, ...labels) =>
  text
    .split('\n')
    .filter((line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)));
const total = (text, name, ...labels) =>
  sum(samplesOf(text, name, ...labels).map((line) => Number(line.split(' ').at(-1))));

test('the metrics count what happened, and promtool accepts them', async () => {
  const [redis, standIn, held] = [await startRedis(), await startStandIn(), gate()];
  const slow = await startStandIn((call) => held.opened.then(() => call.answer()));
  const sick = await startStandIn((call) =>
    call.credential === credentialOf('sick') ? call.fail(500) : call.answer(),
  );
  const objects = [
    providerAt('p', standIn.url, { models: [MODEL, { name: 'fast', upstream: 'm' }] }),
    providerAt('slow', slow.url, { queue: { concurrency: 1, size: 2, dropExcess: true } }),
    providerAt('mixed', sick.url),
    keyWithCredential('sick', { provider: 'mixed', weight: 100 }),
    keyWithToken('app', { team: 'ml', customer: 'acme', providers: [grant('*')] }),
    budget('calls', { target: { provider: 'p' }, limits: [{ requests: 4, per: '30d' }] }),
  ];
  const gateway = await startGateway(objects, {
    redis: redis.url,
    // Long enough for a starved Redis, and short enough to wait out at the end.
    settings: { metrics: { dimensions: ['cost-centre'] }, ledger: { timeout: '5s' } },
  });
  const chat = (body, headers?) => gateway.chat(tokenOf('app'), body, { headers });

  await chat({ model: 'p/fast' }, { 'x-bf-dim-cost-centre': 'a"b\\c' });
  await times(3, () => chat({ model: 'p/m', stream: true }));
  expect((await chat({ model: 'p/m' })).status).toBe(429);
  await gateway.chat('unknown', { model: 'p/m' });
  await times(12, () => chat({ model: 'mixed/m' }));
  const waiting = times(5, () => chat({ model: 'slow/m' }));
  const text = await until(async () => {
    const scraped = await gateway.metrics();
    return (
      total(scraped, 'weir_dropped_requests_total') === 2 &&
      total(scraped, 'weir_active_requests') === 3 &&
      scraped
    );
  });
  held.open();
  await waiting;

  expect(await run('promtool', ['check', 'metrics'], { input: text })).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
  const ofP = 'provider="p"';
  expect({
    upstream: total(
      text,
      'weir_upstream_requests_total',
      ofP,
      'virtual_key_id="default/app"',
      'team_name="ml"',
      'customer_name="acme"',
    ),
    success: total(text, 'weir_success_requests_total', ofP),
    aliased: total(
      text,
      'weir_success_requests_total',
      'model="m"',
      'alias="fast"',
      'dim_cost_centre="a\\"b\\\\c"',
    ),
    limited: total(text, 'weir_error_requests_total', 'status_code="429"'),
    strangers: total(text, 'http_requests_total', 'status="401"'),
    tokens: [total(text, 'weir_input_tokens_total', ofP), total(text, 'weir_output_tokens_total', ofP)],
    nanoUsd: Math.round(total(text, 'weir_cost_total', ofP) * 1e9),
    latencies: total(text, 'weir_upstream_latency_seconds_count', ofP),
    firstTokens: total(text, 'weir_stream_first_token_latency_seconds_bucket', ofP, '+Inf'),
    queue: [total(text, 'weir_queue_active'), total(text, 'weir_queue_waiting')],
    keys: [total(text, 'weir_provider_key_up', '"sick"'), total(text, 'weir_provider_key_up')],
    rotations: total(text, 'weir_key_rotation_events_total', '"sick"'),
    budget: total(text, 'weir_budget_used_ratio', 'budget="calls"'),
    state: [
      total(text, 'weir_ledger_up'),
      total(text, 'weir_snapshot_info', 'version="1"'),
      total(text, 'weir_request_log_up'),
    ],
  }).toEqual({
    upstream: 4,
    success: 4,
    aliased: 1,
    limited: 1,
    strangers: 1,
    tokens: [40, 20],
    nanoUsd: 80_000,
    latencies: 4,
    firstTokens: 3,
    queue: [1, 2],
    keys: [0, 3],
    rotations: sick.calls.length - 12,
    budget: 1,
    state: [1, 1, 1],
  });

  await gateway.apply(
    objects.slice(0, -1).concat(budget('other', { target: {}, limits: [{ requests: 9, per: '1h' }] })),
  );
  await redis.process.stop();
  await eventually(async () =>
    expect(await gateway.metrics()).toMatch(/^weir_ledger_up 0$.*^weir_snapshot_info\{version="2"\} 1$/ms),
  );
});

test('10,000 junk models, paths and dimensions share a label', async () => {
  const standIn = await startStandIn((call) =>
    call.body.model.startsWith('junk') ? call.fail(404) : call.answer(),
  );
  const settings = { metrics: { dimensions: ['app'], maxSeries: 400 } };
  const gateway = await startGateway(
    [providerAt('p', standIn.url), keyWithToken('app', { providers: [grant('*')] })],
    { settings },
  );
  const inBatches = async (count, send) => {
    for (let done = 0; done < count; done += 100) await times(100, (index) => send(done + index));
  };
  await inBatches(5000, (index) => gateway.chat(tokenOf('app'), { model: `p/junk-${index}` }));
  await inBatches(5000, (index) =>
    gateway.send(
      tokenOf('app'),
      index % 2 ? `/junk-${index}` : `/v1/files/junk-${index}`,
      undefined,
      {},
      'GET',
    ),
  );
  const text = await gateway.metrics();
  expect(text).not.toContain('junk');
  expect(samplesOf(text, 'weir_upstream_requests_total', 'provider="p"')).toEqual([
    expect.stringMatching(/model="other".* 5000$/),
  ]);

  // A server that answers to any name.
  await inBatches(1000, (index) =>
    gateway.chat(
      tokenOf('app'),
      { model: `p/any-${index}` },
      { headers: { 'x-bf-dim-app': `app-${(index * 7) % 150}` } },
    ),
  );
  const later = await gateway.metrics();
  expect(new Set(later.match(/model="any-\d+"/g)).size).toBe(100);
  expect(new Set(later.match(/dim_app="app-\d+"/g)).size).toBe(100);
  expect(total(later, 'weir_success_requests_total')).toBe(1000);
}, 180_000);

test('past maxSeries, keys share a label and the totals stay right', async () => {
  const standIn = await startStandIn();
  const keys = Array.from({ length: 8 }, (_, index) =>
    keyWithToken(`k${index}`, { team: `t${index}`, providers: [grant('*')] }),
  );
  const gateway = await startGateway([providerAt('p', standIn.url), keys], {
    settings: { metrics: { maxSeries: 2 } },
  });
  for (let index = 0; index < 16; index++) await gateway.chat(tokenOf(`k${index % 8}`), { model: 'p/m' });
  const samples = samplesOf(await gateway.metrics(), 'weir_success_requests_total');
  expect(
    samples.map((line) => /virtual_key_name="(\w+)".*team_name="(\w+)".* (\d+)$/.exec(line).slice(1).join()),
  ).toEqual(['k0,t0,2', 'k1,t1,2', 'other,t2,2', 'other,t3,2', 'other,other,8']);
});
