import { connectRedis, firstConnection, parseRedisUrl } from '../../clients/redis.ts';
import { limitId } from '../../crds/ledger-layout.ts';
import { budgetReport } from '../../gateway/admin/budget-report.ts';
import { counterOf } from '../../gateway/config/key-limits.ts';
import { readSettings } from '../../gateway/config/settings.ts';
import { EmbeddedStore } from '../../gateway/ledger/embedded-store.ts';
import { RedisStore } from '../../gateway/ledger/redis-store.ts';
import { openSpendFile } from '../../gateway/ledger/spend-file.ts';
import { KeyUsers } from '../../gateway/stores/key-users.ts';
import { charge, demand, HOUR, openLedger } from '../support/ledger.ts';
import { startRedis } from '../support/redis.ts';
import { onCleanup, tempDir } from '../support/sandbox.ts';
import { times, until } from '../support/wait.ts';

const USERS = 100_000;
const AT_ONCE = 500;
const limit = { unit: 'usd', max: 1e9, window: HOUR };
const budget = { namespace: 'n', name: 'chat', keys: {}, each: 'user', enforcement: 'hard', limits: [limit] };

async function connect() {
  const server = await startRedis({}, ['save ""']);
  const client = connectRedis(parseRedisUrl(server.url));
  onCleanup(() => client.disconnect());
  await firstConnection(client);
  return { server, client };
}

test.each(['Redis', 'embedded'])(
  '%s keeps 100,000 users on one Budget, fullest first, until their windows end',
  async (kind) => {
    let aheadMs = 0;
    const clock = () => Date.now() + aheadMs;
    const { server, client } = kind === 'Redis' ? await connect() : {};
    const ledger = openLedger(
      client ? new RedisStore(client, clock) : new EmbeddedStore(openSpendFile(tempDir()), clock),
    );
    const keyUsers = new KeyUsers(client);
    const place = {
      most: readSettings(undefined).requests.maxUsersPerKey,
      lifetimeMs: HOUR.lengthMs,
      shared: true,
    };
    async function spend(number) {
      if (!(await keyUsers.take('key', `u${number}`, place)).taken) throw new Error(`No place for ${number}`);
      const { hold } = await ledger.reserve([counterOf(budget, limit, `u${number}`)], demand(number));
      await hold.settle(charge(number));
    }
    for (let first = 1; first <= USERS; first += AT_ONCE)
      await times(AT_ONCE, (index) => spend(first + index));

    const page = (offset, count) => ledger.users(limitId(budget, limit), { offset, count });
    async function expectAll() {
      const [shown] = (await budgetReport({ budgets: [budget], virtualKeys: [] }, ledger)).budgets[0].limits;
      expect(shown).toMatchObject({ subject: 'u100000', used: USERS / 1e9, allowanceCount: USERS });
      expect(shown.allowances).toHaveLength(100);
      expect(await page(USERS - 2, 10)).toEqual({ users: ['u2', 'u1'], total: USERS });
    }
    await expectAll();
    if (server) {
      await server.admin.flushall();
      await expectAll();
    }

    aheadMs = HOUR.lengthMs;
    await spend(7);
    expect(await page(0, 10)).toEqual({ users: ['u7'], total: 1 });
  },
  240_000,
);

test('a place is free again when its window ends', async () => {
  const { client } = await connect();
  const replicas = [new KeyUsers(client), new KeyUsers(client)];
  const take = (index, user, lifetimeMs) =>
    replicas[index].take('key', user, { most: 2, lifetimeMs, shared: true });
  await take(0, 'stays', 600_000);
  await take(0, 'leaves', 1500);
  expect(await take(1, 'late', 600_000)).toEqual({ taken: false, forMs: expect.any(Number) });
  await until(async () => (await take(1, 'late', 600_000)).taken);
  expect([(await take(1, 'stays', 1)).taken, (await take(0, 'leaves', 1)).taken]).toEqual([true, false]);
});
