import { startRedis } from '../support/redis.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../support/stand-in.ts';
import { tally, times, until } from '../support/wait.ts';
import { startGateway, weir } from '../support/weir.ts';

/** Prepaid limits and extras. Input is free, so that each call holds exactly what it will cost. */
const usd = (calls) => (calls * COST_NANO_USD) / 1e9;
let base;
beforeAll(async () => {
  const models = [{ name: 'm', price: { input: 0, output: 4 } }];
  base = [
    providerAt('p', (await startStandIn()).url, { models }),
    keyWithToken('app', { providers: [grant('p')] }),
  ];
});
const withLimit = (limit, spec = {}) => [base, budget('credit', { target: {}, limits: [limit], ...spec })];
const chat = (gateway, user?) =>
  gateway.chat(tokenOf('app'), { model: 'p/m', max_tokens: USAGE.completion_tokens, user });
const served = async (next, count, user?) =>
  tally(await times(count, async () => (await chat(next(), user)).status))[200] ?? 0;
const explain = async (gateway, ...args) =>
  (await weir(['explain', '-f', gateway.file, '--key', 'app', '--model', 'p/m', ...args])).stdout;

test.each([undefined, 'user'])(
  'prepaid credit with each: %s never resets, is topped up, and outlives Redis',
  async (each) => {
    const credit = (calls) => withLimit({ usd: usd(calls), per: 'forever' }, { each });
    const { gateways, next, redis } = await startReplicas(credit(4));
    const { headers } = await chat(next(), 'ann');
    expect(headers).toMatchObject({ 'x-ratelimit-remaining-usd': '0.00006' });
    expect(headers['x-ratelimit-reset-usd']).toBeUndefined();
    expect(await served(next, 10, 'ann')).toBe(3);

    async function expectSpent(calls) {
      for (const gateway of gateways) {
        const refusal = await chat(gateway, 'ann');
        expect([refusal.status, refusal.headers['retry-after']]).toEqual([402, undefined]);
        expect(refusal.body.error.message).toContain(`$${usd(calls)} in total`);
        expect(refusal.body.error.message).not.toMatch(/resets/i);
        expect(await gateway.limits('credit')).toMatchObject([
          { per: 'forever', used: usd(calls), resetsAt: null },
        ]);
      }
      const keys = await redis.admin.keys('*forever*');
      expect(keys.length).toBeGreaterThan(0);
      for (const key of keys) expect([key, await redis.admin.pttl(key)]).toEqual([key, -1]);
    }
    await expectSpent(4);
    await times(2, (index) => gateways[index].apply(credit(6)));
    expect(await served(next, 10, 'ann')).toBe(2);
    await expectSpent(6);
    await redis.admin.flushall();
    await expectSpent(6);
    expect(await explain(gateways[0], '--redis', redis.url, '--header', 'x-weir-user=ann')).toContain(
      `($0.00012 in total${each ? ' for user "ann"' : ''}): hard, $0.00012 used`,
    );
  },
);

test('credit of nothing claims no time to retry either', async () => {
  const { status, headers } = await chat(await startGateway(withLimit({ requests: 0, per: 'forever' })));
  expect([status, headers['retry-after'], headers['x-ratelimit-reset-requests']]).toEqual([
    429,
    undefined,
    undefined,
  ]);
});

test("without Redis, users' credit is in the data folder", async () => {
  const objects = withLimit({ usd: usd(2), per: 'forever' }, { each: 'user' });
  const first = await startGateway(objects);
  expect([await served(() => first, 5, 'ann'), await served(() => first, 1, 'bob')]).toEqual([2, 1]);
  await first.stop();
  const { dataDir } = first;
  expect(await explain(first, '--data-dir', dataDir, '--header', 'x-weir-user=ann')).toContain(
    'refused with 402',
  );
  const second = await startGateway(objects, { dataDir });
  expect((await second.limits('credit'))[0].allowances).toEqual([
    { subject: 'ann', used: usd(2), held: 0, resetsAt: null },
    { subject: 'bob', used: usd(1), held: 0, resetsAt: null },
  ]);
  expect((await chat(second, 'ann')).status).toBe(402);
});

test('an extra raises the limit once however often it is applied, and ends by itself', async () => {
  const later = { usd: usd(1), until: '2999-01-01T09:00:00+09:00' };
  const ended = { usd: 100, until: '2001-01-01T00:00:00Z' };
  const raised = (...extra) => withLimit({ usd: usd(2), per: '30d', extra });
  const { gateways, next } = await startReplicas(raised(ended, later));
  const apply = (objects) => times(2, (index) => gateways[index].apply(objects));
  expect(await served(next, 6)).toBe(3);
  await apply(raised(later, ended));
  const refusal = await chat(next());
  expect(refusal.headers['x-ratelimit-limit-usd']).toBe('0.00006');
  expect(refusal.body.error.message).toContain(
    '$0.00006 per 30d, including $0.00002 extra until 2999-01-01T00:00:00Z',
  );
  const shown = { limit: usd(3), used: usd(3), extra: [{ amount: usd(1), until: '2999-01-01T00:00:00Z' }] };
  expect(await next().limits('credit')).toMatchObject([shown]);
  const quota = await next().send(tokenOf('app'), '/v1/quota', undefined, {}, 'GET');
  expect(quota.body.budgets[0].limits).toMatchObject([shown]);

  const brief = raised(later, { usd: 1, until: new Date(Date.now() + 8000).toISOString() });
  await apply(brief);
  expect(await served(next, 4)).toBe(4);
  const loads = gateways.map((gateway) => gateway.logs('configuration loaded').length);
  await until(async () => (await next().limits('credit'))[0].limit === usd(3));
  expect(await served(next, 4)).toBe(0);
  expect(gateways.map((gateway) => gateway.logs('configuration loaded').length)).toEqual(loads);
});

test('while Redis is away, a soft Budget serves new users, up to their limit', async () => {
  const redis = await startRedis();
  const gateway = await startGateway(
    withLimit({ usd: 1, per: '30d' }, { each: 'user', enforcement: 'soft' }),
    {
      redis: redis.url,
      settings: { requests: { maxUsersPerKey: 2 } },
    },
  );
  await redis.process.stop();
  expect(
    await Array.fromAsync(['a', 'b', 'c', 'a'], async (user) => (await chat(gateway, user)).status),
  ).toEqual([200, 200, 429, 200]);
  expect((await gateway.send(tokenOf('app'), '/v1/quota', undefined, {}, 'GET')).status).toBe(503);
  await redis.start();
  await until(async () => (await gateway.limits('credit'))[0].allowanceCount === 2);
});
