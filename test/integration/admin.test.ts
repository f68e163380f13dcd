import { once } from 'node:events';
import { request } from 'node:http';
import { watch } from '../support/live-socket.ts';
import { startReplicas } from '../support/replicas.ts';
import {
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  providerAt,
  rule,
  tokenOf,
} from '../support/resources.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { eventually, sum, times, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const env = { WEIR_ADMIN_USERNAME: 'admin', WEIR_ADMIN_PASSWORD: 'pass:wörd' };
const BASIC = { authorization: `Basic ${Buffer.from('admin:pass:wörd').toString('base64')}` };
const READS = [
  'session',
  'logs',
  'logs/x',
  'logs/export',
  'logs/filterdata',
  'spend',
  'budgets',
  'providers',
  'providers/p',
  'providers/p/keys',
  'governance/virtual-keys',
  'governance/virtual-keys/app',
  'routing/rules',
  'governance/routing-rules/default/r',
  'playground/models',
  'nothing',
].map((path) => `/api/${path}`);

let standIn;
let replicas;
let here;
let there;
const resources = () => [
  providerAt('p', standIn.url, { headers: { 'x-org': 'header-canary' } }),
  keyWithCredential('sick', { provider: 'p' }),
  keyWithToken('app', { team: 'ml', providers: [grant('*')] }),
  rule('r', { when: 'model == "old"', targets: [{ provider: 'p', model: 'm' }] }),
];
const call = (path, headers = {}, init = {}) => fetch(here.adminUrl + path, { headers, ...init });
const logIn = (password, headers = {}) =>
  call('/api/session', headers, { method: 'POST', body: JSON.stringify({ username: 'admin', password }) });

beforeAll(async () => {
  standIn = await startStandIn();
  replicas = await startReplicas(resources(), { env, args: ['--admin-port', 0] });
  [here, there] = replicas.gateways;
});
beforeEach(() => {
  standIn.handle = (each) => each.answer();
});

test('strangers and other origins are refused everywhere', async () => {
  const foreign = [
    { origin: 'http://evil.example' },
    { origin: 'null' },
    { origin: here.url },
    { 'sec-fetch-site': 'same-site' },
  ];
  for (const path of [...READS, '/%61pi/logs', '//api//logs/']) {
    expect([path, (await call(path, { 'x-bf-vk': tokenOf('app') })).status]).toEqual([path, 401]);
    for (const headers of foreign)
      expect([path, (await call(path, { ...BASIC, ...headers })).status]).toEqual([path, 403]);
  }
  expect((await call('/api/playground', { 'x-bf-vk': tokenOf('app') }, { method: 'POST' })).status).toBe(401);
  expect((await logIn(env.WEIR_ADMIN_PASSWORD, foreign[0])).status).toBe(403);
  expect(await watch(here)).toEqual({ status: 401 });
  expect(await watch(here, { cookie: 'weir_session=99999999999999.forged' })).toEqual({ status: 401 });
  expect(await watch(here, { ...BASIC, ...foreign[0] })).toEqual({ status: 403 });
  expect(await watch({ adminUrl: here.url }, BASIC)).toEqual({ status: 404 });
  expect((await fetch(`${here.url}/api/logs`, { headers: BASIC })).status).toBe(404);
});

test('without a login, a page on another origin cannot use a loopback gateway', async () => {
  const open = await startGateway(resources());
  expect(await watch(open, { origin: 'http://evil.example' })).toEqual({ status: 403 });
  expect(await watch(open, { origin: 'http://evil.example', host: 'evil.example' })).toEqual({ status: 403 });
  const { frames } = await watch(open, { origin: open.url });
  await open.chat(tokenOf('app'), { model: 'p/m' });
  await until(() => frames.length === 1);
  expect(await open.api('/api/session')).toMatchObject({ login_required: false, log_store: 'sqlite' });

  const offer = request(`${open.url}/health`, { headers: { connection: 'upgrade', upgrade: 'h2c' } }).end();
  expect((await once(offer, 'response'))[0].resume().statusCode).toBe(200);
  expect(await open.stop('SIGTERM')).toBe(0);
});

test('a login on one replica is good on the other', async () => {
  const wrong = await logIn('guess', { 'x-requested-with': 'weir-console' });
  expect([wrong.status, wrong.headers.get('www-authenticate'), wrong.headers.get('set-cookie')]).toEqual([
    401,
    null,
    null,
  ]);
  const setCookie = (await logIn(env.WEIR_ADMIN_PASSWORD, { origin: here.adminUrl })).headers.get(
    'set-cookie',
  );
  expect(setCookie).toMatch(/HttpOnly; SameSite=Strict$/);
  const headers = { cookie: `other=1; ${setCookie.split(';')[0]}` };
  expect(await there.api('/api/session', { headers })).toMatchObject({ login_required: true });
  expect((await watch(there, headers)).frames).toEqual([]);
  expect((await call('/api/session', headers, { method: 'DELETE' })).headers.get('set-cookie')).toContain(
    'Max-Age=0',
  );
});

test("/ws shows another replica's requests: a long one as it runs, and again when it ends", async () => {
  const { frames } = await watch(here, BASIC);
  standIn.handle = (each) => each.write(OPENING + delta('Hel'));
  const stream = await there.openStream(tokenOf('app'), { model: 'old' });
  const own = () => frames.filter(({ payload }) => payload?.request_id === stream.id);
  await until(() => own().length === 1);
  await eventually(async () =>
    expect((await there.api('/api/logs?status=processing', { headers: BASIC })).logs).toHaveLength(1),
  );
  standIn.calls.at(-1).finish();
  await until(() => own().length === 2);
  expect(own()).toMatchObject([
    {
      type: 'log',
      operation: 'create',
      payload: { status: 'processing', provider: 'p', routing_rule_id: 'default/r' },
    },
    {
      type: 'log',
      operation: 'update',
      payload: { status: 'success', cost: 0.00002, time_to_first_token: expect.any(Number) },
    },
  ]);
  await eventually(async () =>
    expect((await there.api(`/api/logs?request_id=${stream.id}`, { headers: BASIC })).logs).toMatchObject([
      { status: 'success' },
    ]),
  );
});

test('/ws sends or counts every request of a burst', async () => {
  const { frames } = await watch(here, BASIC);
  await times(300, () => there.send(tokenOf('app'), '/v1/chat/completions', {}));
  await eventually(() => expect(sum(frames.map(({ count = 1 }) => count))).toBe(300));
});

test('the views show a sick key, and no secret', async () => {
  standIn.handle = (each) => (each.credential === credentialOf('sick') ? each.fail(500) : each.answer());
  const provider = await until(async () => {
    await times(20, () => here.chat(tokenOf('app'), { model: 'p/m' }));
    const [view] = (await here.api('/api/providers', { headers: BASIC })).providers;
    return view.keys[1].state === 'ejected' && view;
  });
  expect(provider).toMatchObject({ name: 'p', models: ['m'], queue: { active: 0, waiting: 0 } });
  expect(provider.keys).toMatchObject([
    { name: 'p', state: 'healthy', live_weight: 1, error_rate: 0 },
    { name: 'sick', state: 'ejected', live_weight: 0 },
  ]);
  expect(
    (await here.api('/api/governance/virtual-keys/default/app', { headers: BASIC })).virtual_key,
  ).toMatchObject({ team_id: 'ml', provider_configs: [{ provider: 'p' }] });
  expect((await here.api('/api/routing/rules', { headers: BASIC })).rules).toMatchObject([
    { id: 'default/r', cel_expression: 'model == "old"' },
  ]);
  for (const path of READS)
    expect(await (await call(path, BASIC)).text()).not.toMatch(/credential-of|token-of|canary|[0-9a-f]{64}/);
});

test.each([
  ['PUT', '/api/providers/p', 'kubectl edit provider '],
  ['POST', '/api/providers/p/keys', 'kubectl edit providerkey '],
  ['POST', '/api/governance/virtual-keys', 'kubectl edit virtualkey '],
  ['PATCH', '/api/budgets', 'kubectl edit budget '],
  ['DELETE', '/api/routing/rules/r', 'kubectl delete routingrule '],
  ['PUT', '/api/config', 'settings file'],
])('%s %s gets 405 and the way to do it', async (method, path, advice) => {
  const response = await call(path, BASIC, { method, body: '{}' });
  expect([response.status, response.headers.get('allow')]).toEqual([405, 'GET, HEAD']);
  expect((await response.json()).error.message).toContain(advice);
});

test("the playground is governed by the virtual key that it is given, and passes on no admin's login", async () => {
  const play = (token) =>
    call(
      '/api/playground',
      { ...BASIC, 'x-bf-vk': token },
      { method: 'POST', body: JSON.stringify({ model: 'p/m', messages: MESSAGES }) },
    );
  expect((await play('unknown')).status).toBe(401);
  expect((await (await play(tokenOf('app'))).json()).extra_fields).toMatchObject({
    provider: 'p',
    cost: { total_cost: 0.00002 },
  });
  expect(JSON.stringify(standIn.calls.at(-1).headers)).not.toContain('Basic');
});
