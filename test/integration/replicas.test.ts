import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithCredential, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { seededRandom } from '../support/seeded.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { sum, tally, times, until } from '../support/wait.ts';
import { nanoUsd, startGateway } from '../support/weir.ts';

let redis;
let standIn;
let gateways;
const LIMITS = { customer: 0.4, team: 0.3, key: 0.25, provider: 0.2 };

function objects() {
  const targets = {
    customer: { customer: 'acme' },
    team: { team: 'ml' },
    key: { virtualKey: 'app' },
    provider: { virtualKey: 'app', provider: 'p' },
  };
  return [
    providerAt('p', standIn.url),
    keyWithToken('app', { team: 'ml', customer: 'acme', providers: [grant('p')] }),
    Object.entries(targets).map(([name, target]) =>
      budget(name, { target, limits: [{ usd: LIMITS[name], per: '30d' }] }),
    ),
    ['a', 'b'].map((name) => [
      providerAt(name, standIn.url),
      keyWithCredential(`${name}2`, { provider: name }),
    ]),
    keyWithToken('sticky', { providers: [grant('a', { weight: 1 }), grant('b', { weight: 1 })] }),
  ];
}

beforeAll(async () => {
  [redis, standIn] = [await startRedis(), await startStandIn()];
  // A loaded test machine must not pass for a Redis outage. With a short wait, some callers also have to retry.
  gateways = await times(3, () =>
    startGateway(objects(), { redis: redis.url, settings: { ledger: { timeout: '20s', maxWait: '20ms' } } }),
  );
});

test('1,000 mixed requests on three gateways fill four nested hard budgets without overspending any', async () => {
  const random = seededRandom();
  const billed = [];
  standIn.handle = async (call) => {
    // As costly as a provider can make it: often the whole cap, and a token for every other byte.
    const cap = call.body.max_tokens ?? 1000;
    const usage = {
      prompt_tokens: Math.floor(call.raw.length / 2),
      completion_tokens: random() < 0.5 ? cap : Math.ceil(cap * random()),
    };
    if (call.body.user === 'leaves')
      return call.write(OPENING + delta('Some words before the caller leaves'));
    billed.push(usage.prompt_tokens * 1000 + usage.completion_tokens * 2000);
    call.answer('Hello', usage);
  };

  let sent = 0;
  async function caller(index) {
    const leaves = index % 10 === 0;
    const body = {
      model: 'p/m',
      stream: leaves || index % 2 === 0,
      user: leaves ? 'leaves' : 'stays',
      max_tokens: index % 3 ? 50 + (index % 400) : undefined,
    };
    for (let round = 0; round < 200; round++) {
      const hangUp = new AbortController();
      sent++;
      const response = await gateways[(index + round) % 3].post(tokenOf('app'), body, {
        signal: hangUp.signal,
      });
      if (leaves && response.ok) hangUp.abort();
      else await response.text();
      if (response.status !== 429) return response.status;
      await sleep(Number(response.headers.get('retry-after')) * 1000 * random());
    }
  }
  const statuses = tally(await times(1000, caller));
  expect(Object.keys(statuses)).toEqual(['200', '402']);
  expect(sent).toBeGreaterThan(1000);

  const records = () => gateways.flatMap((gateway) => gateway.logs('request'));
  await until(() => records().length === sent);
  const costs = (status) =>
    records()
      .filter((record) => record.status === status)
      .map(({ costNanoUsd }) => costNanoUsd);
  expect(sum(costs(200))).toBe(sum(billed));
  expect(Math.min(...costs(499))).toBeGreaterThan(0);
  expect(costs(499).length).toBeGreaterThan(0);
  const charged = sum(records().map(({ costNanoUsd }) => costNanoUsd));
  for (const name of Object.keys(LIMITS)) {
    const [{ used, held }] = await gateways[0].limits(name);
    expect([nanoUsd(used), held]).toEqual([charged, 0]);
  }
  expect(charged).toBeLessThanOrEqual(nanoUsd(LIMITS.provider));
  expect(charged).toBeGreaterThan(nanoUsd(LIMITS.provider) * 0.95);
}, 120_000);

test('a session stays on one provider key on every replica, and sessions spread over all keys', async () => {
  standIn.handle = (call) => call.answer();
  const keysFor = async (headers, count) =>
    new Set(
      await times(
        count,
        async (index) =>
          (await gateways[index % 3].chat(tokenOf('sticky'), { model: 'm' }, { headers })).headers[
            'x-bifrost-routing-info-key'
          ],
      ),
    );
  const sessions = await times(30, (session) => keysFor({ 'x-bf-session-id': `session-${session}` }, 6));
  expect(sessions.map(({ size }) => size)).toEqual(Array(30).fill(1));
  expect(new Set(sessions.flatMap((keys) => [...keys]))).toEqual(new Set(['a', 'a2', 'b', 'b2']));
  expect(
    (await keysFor({ 'x-bf-session-id': 'session-1', 'x-bf-session-affinity': 'off' }, 40)).size,
  ).toBeGreaterThan(1);
});
