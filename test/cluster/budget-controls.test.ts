import { restoreCounters } from '../../clients/counters.ts';
import { connectRedis, firstConnection, parseRedisUrl } from '../../clients/redis.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../support/stand-in.ts';
import { eventually, tally, times } from '../support/wait.ts';

const SETTINGS = { ledger: { timeout: '20s' }, requests: { maxUsersPerKey: 3 } };
const usd = (calls) => (calls * COST_NANO_USD) / 1e9;
const ODD = 'Åse 1 2 3';

let [redis, site, operator, gateways] = [];
const startGateways = () => times(2, () => site.startGateway({ settings: SETTINGS }));
beforeAll(async () => {
  redis = await startRedis({}, ['save ""']);
  site = await install(await startControlPlane(), 'controls', { redis: redis.url });
  operator = await site.startOperator();
  // Free input, so that each call holds exactly what it will cost.
  await site.apply(
    providerAt('p', (await startStandIn()).url, { models: [{ name: 'm', price: { input: 0, output: 4 } }] }),
  );
  gateways = await startGateways();
}, 240_000);

/** A key and its Budget, of one name. */
async function apply(name, { target = {}, ...spec }) {
  await site.apply([
    keyWithToken(name, { providers: [grant('p')] }),
    budget(name, { target: { virtualKey: name, ...target }, ...spec }),
  ]);
  await site.condition(`budget/${name}`, 'Ready', 'Loaded');
  await site.ready(`virtualkey/${name}`);
}
const chat = (index, key, user?) =>
  gateways[index % 2].chat(tokenOf(key), { model: 'p/m', max_tokens: USAGE.completion_tokens, user });
const served = async (key, user?) =>
  tally(await times(8, async (index) => (await chat(index, key, user)).status))[200] ?? 0;
const statusOf = async (name) => (await site.get(`budget/${name}`)).status;
const shows = (name, status) =>
  eventually(async () => expect(await statusOf(name)).toMatchObject(status), 40_000);
const eventsOf = async (name) =>
  JSON.parse(
    await site.kubectl(['get', 'events', '--field-selector', `involvedObject.name=${name}`, '-o', 'json']),
  ).items.map(({ message }) => message);

test('prepaid credit is spent, and topped up by an edit', async () => {
  await apply('prepaid', { limits: [{ usd: usd(3), per: 'forever' }] });
  expect(await served('prepaid')).toBe(3);
  await shows('prepaid', { used: '$0.00006', limit: '$0.00006 in total', state: 'Exhausted' });
  expect(JSON.stringify(await statusOf('prepaid'))).not.toContain('resetsAt');
  expect(await eventsOf('prepaid')).toContain('Used $0.00006 of $0.00006 in total (100%).');
  await apply('prepaid', { limits: [{ usd: usd(5), per: 'forever' }] });
  expect(await served('prepaid')).toBe(2);
});

test('an extra shows in status, and ends with no new snapshot', async () => {
  const until = new Date(Math.ceil(Date.now() / 1000 + 20) * 1000).toISOString().replace('.000', '');
  const spec = { limits: [{ requests: 2, per: '30d', extra: [{ requests: 20, until }] }] };
  await apply('raised', spec);
  await apply('raised', spec);
  expect(await served('raised')).toBe(8);
  await shows('raised', { state: 'OK', limits: [{ limit: 22, used: 8, extra: [{ amount: 20, until }] }] });
  const head = await site.get('configmap/weir-snapshot');
  await shows('raised', { state: 'Exhausted', limit: '2 requests per 30d' });
  expect(await served('raised')).toBe(0);
  expect((await site.get('configmap/weir-snapshot')).data).toEqual(head.data);
}, 120_000);

test('users have allowances of their own, up to their number, and can read them', async () => {
  await apply('people', { each: 'user', limits: [{ usd: usd(2), per: '1Y' }] });
  expect([await served('people', ODD), await served('people'), await served('people', 'bob')]).toEqual([
    2, 2, 2,
  ]);
  expect((await chat(0, 'people', 'cy')).status).toBe(200);
  expect((await chat(1, 'people', 'di')).body.type).toBe('too_many_users');
  const quota = await gateways[1].send(
    tokenOf('people'),
    '/v1/quota',
    undefined,
    { 'x-weir-user': 'cy' },
    'GET',
  );
  expect(quota.body.budgets).toMatchObject([{ name: 'people', limits: [{ subject: 'cy', used: usd(1) }] }]);
  await shows('people', { state: 'Exhausted', saved: Array(4).fill(expect.stringMatching(/^usd:1Y:user=/)) });

  await apply('only-ann', { target: { user: 'ann' }, limits: [{ requests: 1, per: '1d' }] });
  expect([await served('only-ann', 'ann'), await served('only-ann', 'bob')]).toEqual([1, 8]);
});

test("status alone restores credit and users' spend after Redis, the gateways and the operator are lost", async () => {
  await shows('prepaid', { used: '$0.0001' });
  await Promise.all([operator, ...gateways].map((running) => running.stop()));
  await redis.admin.flushall();
  operator = await site.startOperator();
  await operator.logged('Redis had lost spend; restored it');
  gateways = await startGateways();
  expect([await served('prepaid'), await served('people', ODD), await served('people', 'cy')]).toEqual([
    0, 0, 1,
  ]);
  expect((await gateways[0].limits('people'))[0].allowanceCount).toBe(4);
  expect(await redis.admin.pttl('{weir}:v1:counter:controls/prepaid:usd:forever')).toBe(-1);
}, 120_000);

test('status and Events stay bounded with 100,000 users', async () => {
  const client = connectRedis(parseRedisUrl(redis.url));
  await firstConnection(client);
  const checkpoints = Array.from({ length: 100_000 }, (_, index) => ({
    id: `controls/crowd:requests:1Y:user=user-${index + 1}@example.com`,
    used: index + 1,
    endsMs: Date.now() + 86_400_000,
    asOfMs: 1,
  }));
  await restoreCounters(client, checkpoints).finally(() => client.disconnect());
  await apply('crowd', { each: 'user', limits: [{ requests: 110_000, per: '1Y' }] });
  await shows('crowd', { state: 'Warning', limits: [{ subject: 'user-100000@example.com', used: 100_000 }] });
  const status = await statusOf('crowd');
  expect(status.saved.length + status.unsaved).toBe(100_000);
  expect(JSON.stringify(status).length).toBeLessThan(72 * 1024);
  expect(await eventsOf('crowd')).toHaveLength(100);
  const { allowances } = await gateways[1].api('/api/budgets/crowd/allowances?offset=99999');
  expect(allowances).toMatchObject([{ subject: 'user-1@example.com', used: 1 }]);
}, 120_000);
