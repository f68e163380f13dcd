import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, namespace, providerAt, secret, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, times } from '../support/wait.ts';

const HIDDEN = '/services/hidden-path';
let [site, hook, postgres, operator, gateways] = [];
const startGateways = () =>
  times(2, () =>
    site.startGateway({ settings: { ledger: { timeout: '20s' } }, args: ['--postgres', postgres.url] }),
  );

beforeAll(async () => {
  [hook, postgres] = [await startStandIn((call) => call.send('text/plain', 'ok')), await startPostgres()];
  site = await install(await startControlPlane(), 'alerts', {
    redis: (await startRedis()).url,
    tenancy: true,
  });
  operator = await site.startOperator();
  // Free input, so that each call holds exactly the $0.00002 that it will cost.
  const models = [{ name: 'm', price: { input: 0, output: 4 } }];
  await site.apply([
    providerAt('p', (await startStandIn()).url, { models }),
    keyWithToken('chat', { team: 'ml', providers: [grant('p')] }),
  ]);
  gateways = await startGateways();
}, 240_000);

const alerts = { at: [50, 100], secretRef: { name: 'hook' } };
const credit = (usd) =>
  budget('credit', { target: { team: 'ml' }, each: 'user', limits: [{ usd, per: 'forever' }], alerts });
const calls = (count, user) =>
  times(count, (index) => gateways[index % 2].chat(tokenOf('chat'), { model: 'p/m', max_tokens: 5, user }));
const expectSent = (expected) =>
  eventually(() =>
    expect(hook.calls.map(({ body }) => `${body.subject} ${body.threshold}% of ${body.limit}`)).toEqual(
      expected,
    ),
  );

test('two replicas alert once, through a restart and a top-up, and their totals agree with the ledger', async () => {
  await site.apply([credit(0.00008)]);
  await site.condition('budget/credit', 'ResolvedRefs', 'SecretNotFound');
  await site.apply([secret('hook', { url: hook.origin + HIDDEN })]);
  await site.condition('budget/credit', 'Ready', 'Loaded');
  await site.ready('virtualkey/chat');
  await calls(10, 'ana');
  const sent = ['ana 50% of 0.00008', 'ana 100% of 0.00008'];
  await expectSent(sent);
  expect(hook.calls[1].body.text).toMatch(
    /user "ana": \$0.00008 of \$0.00008 in total. It is refusing requests.$/,
  );

  const stopped = gateways;
  await Promise.all(stopped.map((gateway) => gateway.stop('SIGTERM')));
  gateways = await startGateways();
  await Promise.all(gateways.map((gateway) => gateway.logged('configuration loaded')));
  await calls(4, 'ana');
  await calls(2, 'bo');
  await expectSent([...sent, 'bo 50% of 0.00008']);
  await site.apply([credit(0.0002)]);
  await site.condition('budget/credit', 'Ready', 'Loaded');
  await calls(2, 'ana');
  await expectSent([...sent, 'bo 50% of 0.00008', 'ana 50% of 0.0002']);

  const [{ allowances }] = await gateways[0].limits('credit');
  expect(allowances.map(({ used }) => used)).toEqual([0.00012, 0.00004]);
  for (const gateway of gateways)
    await eventually(async () =>
      expect(
        (await gateway.api('/api/totals?group_by=user,team&start_date=2020-01-01')).totals,
      ).toMatchObject(allowances.map(({ subject, used }) => ({ user: subject, team: 'ml', cost: used }))),
    );
  const seen = [operator, ...stopped, ...gateways].map(({ stdout, stderr }) => stdout + stderr);
  seen.push(await site.kubectl(['get', 'budgets,configmaps,events', '-o', 'json']));
  expect(seen.join()).not.toContain(HIDDEN);
}, 180_000);

test("a tenant's status says that its webhook's host is not allowed", async () => {
  await site.apply([
    namespace('shop', { 'weir.dev/team': 'shop' }),
    secret('shop/hook', { url: hook.origin + HIDDEN }),
    budget('shop/own', { target: {}, limits: [{ usd: 1, per: '1d' }], alerts }),
  ]);
  await eventually(async () =>
    expect(await site.kubectl(['get', 'budget/own', '-n', 'shop', '-o', 'json'])).toContain(
      'alerts.allowedHosts',
    ),
  );
});
