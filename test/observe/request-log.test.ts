import { mkdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { POSTGRES_PASSWORD, startPostgres } from '../support/postgres.ts';
import { budget, grant, keyWithToken, providerAt, rule, tokenOf } from '../support/resources.ts';
import { tempDir } from '../support/sandbox.ts';
import { COST_NANO_USD, startStandIn } from '../support/stand-in.ts';
import { eventually, times } from '../support/wait.ts';
import { nanoUsd, QUICKSTART, startGateway, weir } from '../support/weir.ts';

let postgres;
let objects;
beforeAll(async () => {
  const [working, failing] = [
    await startStandIn(),
    await startStandIn((call) => call.json(500, { error: { message: `echo: ${call.raw}` } })),
  ];
  postgres = await startPostgres();
  objects = [
    providerAt('p', working.url),
    providerAt('bad', failing.url),
    keyWithToken('app', { team: 'ml', customer: 'acme', providers: [grant('*')] }),
    rule('spare', {
      when: 'model == "smart"',
      targets: [{ provider: 'bad', model: 'm' }],
      fallbacks: [{ provider: 'p', model: 'm' }],
    }),
    budget('all', { target: {}, enforcement: 'observe', limits: [{ usd: 1, per: '30d' }] }),
  ];
});

const chat = (gateway, body = {}, headers = {}) =>
  gateway.chat(tokenOf('app'), { model: 'p/m', ...body }, { headers });
const rowFor = async (gateway, body?, headers?) =>
  gateway.rowOf((await chat(gateway, body, headers)).headers['inference-id']);
const statsOf = async (gateway) => (await gateway.api('/api/logs')).stats;
const metric = async (gateway, name) =>
  Number(new RegExp(`^weir_request_log_${name} (.*)$`, 'm').exec(await gateway.metrics())[1]);
const onPostgres = (url, requestLog = {}) =>
  startGateway(objects, { env: { WEIR_POSTGRES: url }, settings: { requestLog } });
const PRIVATE = { messages: [{ role: 'user', content: 'a private prompt' }] };

test('one row says who spent what and why it went there, on any replica', async () => {
  const url = await postgres.newDatabase();
  const [one, other] = await times(2, () => onPostgres(url));
  const reply = await chat(
    one,
    { model: 'smart', ...PRIVATE },
    { 'x-request-id': 'mine/1', 'x-bf-lh-user': Buffer.from('zoë').toString('latin1') },
  );
  expect(await other.rowOf('mine/1')).toEqual({
    id: reply.headers['inference-id'],
    request_id: 'mine/1',
    timestamp: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
    object: 'chat_completion',
    status: 'success',
    status_code: 200,
    virtual_key_id: 'default/app',
    team_id: 'ml',
    customer_id: 'acme',
    provider: 'p',
    model: 'm',
    requested_model: 'smart',
    selected_key_id: 'p',
    routing_rule_id: 'default/spare',
    rules: [{ id: 'default/spare', when: 'model == "smart"' }],
    routing_engine_used: 'routing-rule',
    attempt_trail: [
      expect.objectContaining({ provider: 'bad', key: 'bad', fallback_index: 0, status_code: 500 }),
      expect.objectContaining({ provider: 'p', fallback_index: 1, status_code: 200, cost: 0.00002 }),
    ],
    latency: expect.any(Number),
    token_usage: { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15, cached_tokens: 0 },
    cost: 0.00002,
    metadata: { user: 'zoë' },
    replica: expect.any(String),
  });
  await rowFor(other, { model: 'bad/m', ...PRIVATE }, { 'x-bf-store-raw-request-response': 'true' });
  expect((await rowFor(other, { model: 'p/unpriced' })).cost).toBeNull();
  const stored = await postgres.query(
    'SELECT entry FROM weir_entries UNION ALL SELECT input FROM weir_contents',
    url,
  );
  expect(stored).toHaveLength(3);
  expect(JSON.stringify(stored)).not.toMatch(/private|Hello|token-of|credential-of/);
  expect((await one.api('/api/spend?group_by=team')).groups).toMatchObject([
    { team: 'ml', requests: 3, errors: 1, cost: 0.00002 },
  ]);
});

test('content is stored when switched on, cut to its limit, and a stream as its text', async () => {
  const gateway = await startGateway(objects, {
    settings: { requestLog: { content: true, contentOverride: true, maxContentKilobytes: 1 } },
  });
  expect((await rowFor(gateway, PRIVATE)).content).toEqual({
    input: expect.stringContaining('a private prompt'),
    output: expect.stringContaining('"Hello"'),
  });
  expect((await rowFor(gateway, { user: 'é'.repeat(900) })).content.input).toMatch(/^.{500,1024} \[cut\]$/);
  expect(
    (await rowFor(gateway, PRIVATE, { 'x-bf-disable-content-logging': 'true' })).content,
  ).toBeUndefined();
  const contents = [{ parts: [{ text: 'Hi' }] }];
  for (const [path, body] of Object.entries({
    '/v1/chat/completions': { model: 'p/m', stream: true, messages: [{ role: 'user', content: 'Hi' }] },
    '/v1/responses': { model: 'p/m', stream: true, input: 'Hi' },
    '/v1/messages': {
      model: 'p/m',
      stream: true,
      max_tokens: 9,
      messages: [{ role: 'user', content: 'Hi' }],
    },
    '/genai/v1beta/models/p/m:streamGenerateContent': { contents },
    '/genai/v1beta/models/p/m:streamGenerateContent?alt=sse': { contents },
    '/bedrock/model/p%2Fm/converse-stream': { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] },
  })) {
    const { headers } = await gateway.send(tokenOf('app'), path, body);
    expect([path, (await gateway.rowOf(headers['inference-id'])).content.output]).toEqual([path, 'Hello']);
  }
  expect((await gateway.api('/api/logs?content_search=PRIVATE')).logs).toHaveLength(1);
});

test('no cell of an export can become a formula', async () => {
  const gateway = await startGateway(objects);
  const ids = ['=1+1', '+1', '-1', '@SUM(A1)', '"=1"', 'a;=1', 'a,"b'];
  for (const id of ids) await rowFor(gateway, { model: '=cmd|x' }, { 'x-request-id': id });
  const response = await fetch(`${gateway.url}/api/logs/export?order=asc`);
  const bytes = Buffer.from(await response.arrayBuffer());
  const [head, ...rows] = bytes
    .toString()
    .trimEnd()
    .split('\r\n')
    .map((line) =>
      [...line.matchAll(/("(?:[^"]|"")*"|[^,]*)(?:,|$)/g)].map(([, cell]) =>
        cell.replace(/^"|"$/g, '').replaceAll('""', '"'),
      ),
    );
  expect([response.headers.get('content-type'), head[0]]).toEqual(['text/csv; charset=utf-8', '\ufeffid']);
  expect(rows.map((row) => row[head.indexOf('request_id')])).toEqual([
    "'=1+1",
    "'+1",
    "'-1",
    "'@SUM(A1)",
    `'"=1"`,
    "a;'=1",
    'a,"b',
  ]);
  expect(rows.flat().filter((cell) => /^\s*[-=+@]/.test(cell))).toEqual([]);
  expect((await fetch(`${gateway.url}/api/logs/export?modle=m`)).status).toBe(400);
});

test('with the database dead, requests go on, the buffer is bounded, and what it held arrives', async () => {
  const gateway = await onPostgres(await postgres.newDatabase(), { bufferMegabytes: 20 / 1024 });
  await rowFor(gateway);
  await postgres.stop();
  for (const { status } of await times(50, () => chat(gateway))) expect(status).toBe(200);
  await eventually(async () =>
    expect([
      await metric(gateway, 'up'),
      await metric(gateway, 'buffered_rows'),
      await metric(gateway, 'dropped_rows_total'),
    ]).toEqual([0, 20, 30]),
  );
  expect((await gateway.api('/api/logs')).error.type).toBe('request_log_unavailable');
  await postgres.start();
  await eventually(async () => expect((await statsOf(gateway)).total_requests).toBe(21));
  expect(nanoUsd((await gateway.limits('all'))[0].used)).toBe(51 * COST_NANO_USD);
  expect(gateway.stdout).not.toContain(POSTGRES_PASSWORD.slice(0, 15));
});

test('with the database stuck, requests go on, and a shutdown flushes the buffer', async () => {
  const url = await postgres.newDatabase();
  const gateway = await onPostgres(url);
  await rowFor(gateway);
  const blocker = new pg.Client(url);
  await blocker.connect();
  await blocker.query('BEGIN; LOCK TABLE weir_requests');
  // A few at a time, since a request that is open for 3 s is buffered twice.
  for (let sent = 0; sent < 600; sent += 20)
    for (const { status } of await times(20, () => chat(gateway))) expect(status).toBe(200);
  expect(await metric(gateway, 'buffered_rows')).toBe(600);
  const exited = gateway.stop('SIGTERM');
  await gateway.logged('draining');
  await blocker.end();
  expect(await exited).toBe(0);
  expect(await postgres.query('SELECT count(*)::int FROM weir_requests', url)).toEqual([{ count: 601 }]);
});

test('SQLite keeps its rows over a restart, and serves once its file can be opened', async () => {
  const dataDir = tempDir();
  mkdirSync(join(dataDir, 'requests.sqlite'));
  const first = await startGateway(objects, { dataDir });
  await first.logged('the request log cannot be written; rows will queue');
  await times(5, () => chat(first));
  rmdirSync(join(dataDir, 'requests.sqlite'));
  await first.stop('SIGTERM');
  expect(await statsOf(await startGateway(objects, { dataDir }))).toMatchObject({
    total_requests: 5,
    total_cost: 0.0001,
  });
});

test('a running gateway applies retention', async () => {
  const gateway = await startGateway(objects, { settings: { requestLog: { retention: '4s' } } });
  await rowFor(gateway);
  await eventually(async () => expect((await statsOf(gateway)).total_requests).toBe(0));
});

test('callers without a key cannot fill the log', async () => {
  const gateway = await startGateway(objects);
  await times(300, () => gateway.chat('unknown', { model: 'p/m' }));
  await rowFor(gateway);
  // The test may span two minutes of the clock.
  const { total_requests: rows } = (await gateway.api('/api/logs?status_codes=401')).stats;
  expect(rows >= 60 && rows <= 120).toBe(true);
});

test('the log can be off, and a bad URL is named without its password', async () => {
  const gateway = await startGateway(objects, { settings: { requestLog: { enabled: false } } });
  expect((await chat(gateway)).status).toBe(200);
  expect((await gateway.api('/api/logs')).error.type).toBe('request_log_off');
  const { code, stderr } = await weir([
    'serve',
    '-f',
    QUICKSTART,
    '--data-dir',
    tempDir(),
    '--postgres',
    'postgres://weir:can/ary@127.0.0.1:1/weir',
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^error: The PostgreSQL URL must look like/)]);
  expect(stderr).not.toContain('can/ary');
});
