import { counterKey } from '../../crds/ledger-layout.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../support/stand-in.ts';
import { eventually, times, until } from '../support/wait.ts';
import { nanoUsd } from '../support/weir.ts';

/** Gateways are killed before each loss, since they would restore the spend themselves. */

const RESTORED = 'Redis had lost spend; restored it';
const LIMITS = [
  { usd: 1, per: '30d' },
  { requests: 100, per: '1Y' },
];

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

/** The keys "a" and "b" have made three calls and one, and status says so. */
async function withSpend(namespace, args = []) {
  const [redis, standIn] = [await startRedis({}, ['save ""']), await startStandIn()];
  const site = await install(cluster, namespace, { redis: redis.url });
  const operator = await site.startOperator({ args });
  await site.apply([
    providerAt('p', standIn.url),
    ['a', 'b'].map((name) => keyWithToken(name, { providers: [grant('p')] })),
    budget('shared', { target: {}, limits: LIMITS }),
    budget('each', { target: {}, each: 'virtualKey', limits: LIMITS }),
  ]);
  await site.kubectl(['wait', '--for=condition=Ready', 'weir', '--all']);
  const statusOf = async (name) => (await site.get(`budget/${name}`)).status;
  const scene = {
    redis,
    standIn,
    site,
    operator,
    statusOf,
    async call(...keys) {
      const gateway = await site.startGateway();
      for (const key of keys) expect((await gateway.chat(tokenOf(key), { model: 'p/m' })).status).toBe(200);
      await gateway.stop();
    },
    /** Waits until status has saved this many calls of each key, in dollars and in requests. */
    saved: (a, b) =>
      eventually(async () => {
        const amounts = async (name) =>
          (await statusOf(name)).saved.map((line) => Number(line.split(' ')[1]));
        expect(await amounts('shared')).toEqual([a + b, (a + b) * COST_NANO_USD]);
        expect(await amounts('each')).toEqual([a, b, a * COST_NANO_USD, b * COST_NANO_USD]);
      }, 40_000),
  };
  await scene.call('a', 'a', 'a', 'b');
  await scene.saved(3, 1);
  return scene;
}

test('after Redis restarts empty, every allowance gets its figure on top of new charges, in its old window', async () => {
  const { redis, standIn, site, operator, statusOf, call, saved } = await withSpend('restart');
  const before = await statusOf('shared');
  await operator.stop();
  await redis.process.stop();

  // An operator that has never seen Redis rewrites the status, and keeps the figures.
  const blind = await site.startOperator();
  await site.patch('budget/shared', { spec: { limits: [{ ...LIMITS[0], usd: 2 }, LIMITS[1]] } });
  await site.condition('budget/shared', 'Ready', 'GatewaysUnknown');
  expect((await statusOf('shared')).saved).toEqual(before.saved);
  await blind.stop();

  await redis.start();
  await call('b', 'b');
  const operators = await times(2, () => site.startOperator());
  await saved(3, 3);
  await until(() => operators.some((one) => one.logs(RESTORED).length > 0));
  expect((await statusOf('shared')).limits.map(({ resetsAt }) => resetsAt)).toEqual(
    before.limits.map(({ resetsAt }) => resetsAt),
  );

  await call('a');
  await saved(4, 3);
  const [{ used, held }] = await (await site.startGateway()).limits('shared');
  expect([nanoUsd(used), held]).toEqual([standIn.calls.length * COST_NANO_USD, 0]);
}, 120_000);

test('a leader restores by itself, and so does the one that takes over while Redis is empty', async () => {
  const args = ['--leader-elect'];
  const { redis, site, operator, call, saved } = await withSpend('takeover', args);
  await redis.admin.flushall();
  await operator.logged(RESTORED);
  await call('a');
  await saved(4, 1);

  const next = await site.startOperator({ args: [...args, '--admin-port', '0'], awaited: 'listening' });
  operator.signal('SIGSTOP');
  await redis.admin.flushall();
  await next.logged(RESTORED);
  operator.signal('SIGCONT');
  await operator.logged('no longer leading');
  await call('b');
  await saved(4, 2);
}, 120_000);

test('a window that has ended, a new Budget and a new count all start at zero', async () => {
  const { redis, site, operator, statusOf, call } = await withSpend('afresh');
  await operator.stop();
  await redis.admin.flushall();
  const ended = (line) => line.replace(/^(usd\S+ \d+) \d+/, `$1 ${Date.now() - 1000}`);
  const status = { saved: (await statusOf('shared')).saved.map(ended) };
  await site.kubectl([
    'patch',
    'budget/shared',
    '--subresource=status',
    '--type=merge',
    '-p',
    JSON.stringify({ status }),
  ]);
  await site.patch('budget/each', { spec: { each: 'team' } });
  await site.apply([budget('new', { target: {}, limits: LIMITS })]);

  await (await site.startOperator()).logged(RESTORED);
  await site.ready('budget/new', 'budget/each');
  expect(await redis.admin.keys(counterKey('*'))).toEqual([counterKey('afresh/shared:requests:1Y')]);
  await call('a');
  const calls = async (name) => {
    const [usd, requests] = (await statusOf(name)).limits;
    return [nanoUsd(usd.used) / COST_NANO_USD, requests.used];
  };
  await eventually(async () =>
    expect([await calls('shared'), await calls('each'), await calls('new')]).toEqual([
      [1, 5],
      [1, 1],
      [1, 1],
    ]),
  );
}, 120_000);
