import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, namespace, providerAt, secret, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, times, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const PATH = '/services/hidden-path?token=hidden-query';
let provider;
beforeAll(async () => {
  provider = await startStandIn();
});

const startHook = () => startStandIn((call) => call.send('text/plain', 'ok'));
const alerts = (at) => ({ at, secretRef: { name: 'hook' } });
/** Each call costs $0.00002. */
const site = (hook, spec, ...more) => [
  providerAt('p', provider.url),
  keyWithToken('app', { providers: [grant('*')] }),
  keyWithToken('other', { providers: [grant('*')] }),
  secret('hook', { url: hook.origin + PATH }),
  budget('b', { target: {}, enforcement: 'soft', ...spec }),
  more,
];
const call = (gateway, key = 'app') => gateway.chat(tokenOf(key), { model: 'p/m', max_tokens: 5 });
const sent = (hook) => hook.calls.map(({ body }) => `${body.subject ?? body.budget} ${body.threshold}`);
/** A Budget's alerts go in order, so the last one shows that no other is on its way. */
const expectSent = (hook, expected) => eventually(() => expect(sent(hook)).toEqual(expected));

test('two replicas send each threshold once per allowance, with the figures', async () => {
  const hook = await startHook();
  const weir = await startReplicas(
    site(hook, { each: 'virtualKey', limits: [{ usd: 0.0002, per: '1Y' }], alerts: alerts([100, 50, 80]) }),
  );
  await times(8, () => call(weir.next()));
  await expectSent(hook, ['default/app 50', 'default/app 80']);
  await times(12, () => call(weir.next()));
  await until(() => hook.calls.length === 3);
  await times(5, () => call(weir.next(), 'other'));
  await expectSent(hook, ['default/app 50', 'default/app 80', 'default/app 100', 'default/other 50']);

  const { path, headers, body } = hook.calls[1];
  const resetsAt = `${new Date().getUTCFullYear() + 1}-01-01T00:00:00.000Z`;
  expect([path, headers['content-type']]).toEqual([PATH, 'application/json']);
  expect(body).toMatchObject({
    text: `Budget "default/b" has reached 80% for key "default/app": $0.00016 of $0.0002 per 1Y. It resets at ${resetsAt}.`,
    ...{ unit: 'usd', per: '1Y', limit: 0.0002, used: 0.00016, percent: 80, resetsAt },
  });
});

test('a lone gateway keeps what it has sent, and what it has not, through kill -9', async () => {
  const hook = await startHook();
  const objects = site(hook, { limits: [{ usd: 0.0001, per: '30d' }], alerts: alerts([20, 40, 60]) });
  const first = await startGateway(objects);
  await call(first);
  await first.logged('alert sent');
  const answer = hook.handle;
  hook.handle = (failing) => failing.fail(503, { 'retry-after': '3' });
  await call(first);
  await first.logged('could not send an alert; retrying');
  expect(await first.metrics()).toContain('weir_alerts_total{outcome="failed"} 1');
  await first.stop();
  hook.handle = answer;
  const second = await startGateway(objects, { dataDir: first.dataDir });
  await second.logged('alert sent');
  await call(second);
  await expectSent(hook, ['b 20', 'b 40', 'b 40', 'b 60']);
  expect(hook.calls[2].body).toEqual(hook.calls[1].body);
  expect(first.stdout + second.stdout).not.toMatch(/hidden-/);
});

test('a hard limit is full once it refuses at 95%, and a raise arms it again', async () => {
  const hook = await startHook();
  const withLimit = (usd) =>
    site(hook, { enforcement: 'hard', limits: [{ usd, per: '30d' }], alerts: alerts([50, 100]) });
  const gateway = await startGateway(withLimit(0.004));
  const exhaust = () => until(async () => (await call(gateway)).status === 402);
  // Too large for the Budget, which is not full for that.
  const large = { model: 'p/m', messages: [{ role: 'user', content: 'x'.repeat(50_000) }] };
  expect((await gateway.chat(tokenOf('app'), large)).status).toBe(402);
  await exhaust();
  await expectSent(hook, ['b 50', 'b 100']);
  expect(hook.calls[1].body.used).toBeLessThan(0.004);
  expect(hook.calls[1].body.text).toContain('It is refusing requests.');
  await gateway.apply(withLimit(0.0045));
  await exhaust();
  await expectSent(hook, ['b 50', 'b 100', 'b 100']);
  await gateway.apply(withLimit(0.009));
  await until(async () => (await call(gateway)) && hook.calls.length === 4);
  expect(hook.calls[3].body).toMatchObject({ threshold: 50, limit: 0.009 });
});

test("a job's late charge alerts, and a rate limit beside it does not", async () => {
  const [hook, upstream] = [await startHook(), storingProvider()];
  const batches = await startStandIn(upstream.handle);
  const limits = [
    { usd: 0.0002, per: '30d' },
    { requests: 2, per: '10m' },
  ];
  const gateway = await startGateway(
    site(hook, { each: 'virtualKey', limits, alerts: alerts([50]) }, providerAt('q', batches.url)),
    { settings: { jobs: { pollInterval: '100ms' } } },
  );
  const requests = [{ custom_id: 'a', body: { model: 'q/m', messages: MESSAGES, max_tokens: 100 } }];
  const { id } = await gateway
    .sdk(tokenOf('app'))
    .batches.create({ endpoint: '/v1/chat/completions', requests });
  upstream.completeBatch(id, { prompt_tokens: 10, completion_tokens: 50 });
  await expectSent(hook, ['default/app 50']);
  expect(hook.calls[0].body).toMatchObject({ unit: 'usd', used: 0.00011 });
});

test("a tenant's alert goes only to an allowed host, and follows no redirect", async () => {
  const [allowed, elsewhere] = [await startHook(), await startHook()];
  allowed.handle = (moved) => moved.json(307, {}, { location: elsewhere.origin });
  const tenant = (name, hook) => [
    namespace(name, { 'weir.dev/team': name }),
    keyWithToken(`${name}/app`, { providers: [grant('p')] }),
    secret(`${name}/hook`, { url: hook.origin + PATH }),
    budget(`${name}/b`, { target: {}, limits: [{ requests: 2, per: '1h' }], alerts: alerts([50]) }),
  ];
  const gateway = await startGateway(
    [
      providerAt('p', provider.url, { allowedNamespaces: ['ml', 'ads'] }),
      tenant('ml', allowed),
      tenant('ads', elsewhere),
    ],
    { settings: { alerts: { allowedHosts: [new URL(allowed.origin).host] } } },
  );
  await call(gateway, 'ml/app');
  await call(gateway, 'ads/app');
  const causeFor = async (name) =>
    (await gateway.logged('could not send an alert; retrying', (line) => line.budget === name)).cause;
  expect(await causeFor('ml/b')).toBe('The webhook answered 307.');
  await gateway.logged(
    "a tenant's webhook is not on a host in alerts.allowedHosts",
    (line) => line.budget === 'ads/b',
  );
  expect(elsewhere.calls).toEqual([]);
});
