import { connectRedis, parseRedisUrl } from '../../crds/clients/redis.ts';
import { RedisStore } from '../../gateway/ledger/redis-store.ts';
import { charge, counter, demand, openLedger } from '../support/ledger.ts';
import { startRedis, startSentinel } from '../support/redis.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { eventually, gate, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const ledgerOn = (url, timeoutMs?) => openLedger(new RedisStore(connectRedis(parseRedisUrl(url))), timeoutMs);

test('a hold and a charge whose replies are lost are each applied once', async () => {
  const proxy = await startProxy((await startRedis()).port);
  const ledger = ledgerOn(`redis://127.0.0.1:${proxy.port}`);
  const counters = [counter('usd', 100), counter('requests', 10)];
  await ledger.read(counters);
  let lost = 0;
  const loseNextReply = () => {
    const before = lost;
    proxy.dropReply = () => lost === before && ++lost;
  };

  loseNextReply();
  const { hold, reading } = await ledger.reserve(counters, demand(60));
  expect(reading.states).toMatchObject([{ held: 60 }, { used: 1 }]);
  loseNextReply();
  await hold.settle(charge(25));
  expect(lost).toBe(2);
  expect((await ledger.read(counters)).states).toMatchObject([{ used: 25, held: 0 }, { used: 1 }]);
});

test('one script call serves all the requests of a turn', async () => {
  const redis = await startRedis();
  const ledger = ledgerOn(redis.url);
  const counters = [counter('usd', 1e9)];
  await ledger.read(counters);
  await redis.admin.config('RESETSTAT');
  await times(300, async () => (await ledger.reserve(counters, demand(5))).hold.settle(charge(1)));
  expect(await redis.admin.info('commandstats')).toMatch(/cmdstat_evalsha:calls=2,/);
});

test('after a Sentinel failover, spend carries on from where it was', async () => {
  const { master, url } = await startSentinel({ password: 'secret' });
  const ledger = ledgerOn(url, 300);
  const usd = counter('usd', 100);
  await until(() => ledger.read([usd]));
  await (await ledger.reserve([usd], demand(10))).hold.settle(charge(10));
  const { hold } = await ledger.reserve([usd], demand(50));
  await master.admin.set('fence', 1);
  await master.admin.wait(1, 0);

  await master.process.stop();
  await hold.settle(charge(7));
  await eventually(
    async () => expect((await ledger.read([usd])).states).toMatchObject([{ used: 17, held: 0 }]),
    40_000,
  );
});

test('a wrong password is named in the log, without the password', async () => {
  const { port } = await startRedis({ password: 'right-password' });
  const gateway = await startGateway([], { redis: `redis://:wrong-password@127.0.0.1:${port}` });
  expect((await gateway.logged('the ledger is unreachable; charges will queue')).cause).toContain(
    'WRONGPASS',
  );
  expect(gateway.stdout + gateway.stderr).not.toContain('wrong-password');
});

describe('with Redis frozen', () => {
  const objects = (url) => [
    providerAt('p', url),
    ['hard', 'soft', 'observe'].map((name) => [
      keyWithToken(name, { providers: [grant('p')] }),
      budget(name, {
        target: { virtualKey: name },
        enforcement: name,
        limits: [
          { usd: 1, per: '1h' },
          { requests: 100, per: '1h' },
        ],
      }),
    ]),
  ];
  const statusOf = async (gateway, name) => (await gateway.chat(tokenOf(name), { model: 'p/m' })).status;

  test('hard dollar limits close, the rest pass, and charges land once on recovery', async () => {
    const release = gate();
    const standIn = await startStandIn(async (call) => {
      if (!call.body.stream) return call.answer();
      call.write(OPENING + delta('open'));
      await release.opened;
      call.finish();
    });
    const redis = await startRedis();
    const gateway = await startGateway(objects(standIn.url), { redis: redis.url });
    const stream = await gateway.openStream(tokenOf('hard'), { model: 'p/m' });

    redis.process.signal('SIGSTOP');
    const refused = await gateway.chat(tokenOf('hard'), { model: 'p/m' });
    expect(refused).toMatchObject({
      status: 503,
      body: { type: 'ledger_unavailable' },
      headers: { 'retry-after': '1' },
    });
    expect(new Set(await times(20, () => statusOf(gateway, 'soft')))).toEqual(new Set([200]));
    release.open();
    expect((await stream.rest()).done).toBe(true);
    expect((await fetch(`${gateway.url}/api/budgets`)).status).toBe(503);

    redis.process.signal('SIGCONT');
    await eventually(async () => {
      expect(await gateway.limits('hard')).toMatchObject([
        { used: COST_NANO_USD / 1e9, held: 0 },
        { used: 1 },
      ]);
      expect(await gateway.limits('soft')).toMatchObject([
        { used: (20 * COST_NANO_USD) / 1e9 },
        { used: 20 },
      ]);
    });
    expect(await statusOf(gateway, 'hard')).toBe(200);
    await gateway.logged('the ledger is reachable again');
    expect(
      gateway
        .logs()
        .map(({ msg }) => msg)
        .filter((msg) => msg.startsWith('the ledger')),
    ).toHaveLength(2);
  });

  test('failClosed closes every enforced limit', async () => {
    const redis = await startRedis();
    const settings = { ledger: { failClosed: true, timeout: '200ms' } };
    const gateway = await startGateway(objects((await startStandIn()).url), { redis: redis.url, settings });
    redis.process.signal('SIGSTOP');
    expect([await statusOf(gateway, 'soft'), await statusOf(gateway, 'observe')]).toEqual([503, 200]);
  });
});
