import { startRedis, startSentinel } from '../support/redis.ts';
import { budget, tokenOf } from '../support/resources.ts';
import { cleanUp } from '../support/sandbox.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { costOf, ONE_CALL_EACH, PATIENT, startMeter, startTraffic } from '../support/traffic.ts';
import { gate, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const UNREACHABLE = 'the ledger is unreachable; charges will queue';
const RESTORED = 'the ledger had lost data; restored the last readings';
/** A Redis that goes back in time has holds that nobody will release. */
const BRIEF_HOLDS = { ledger: { holdLifetime: '3s' } };

afterEach(cleanUp);

async function underTraffic(url, settings = {}) {
  const meter = await startMeter();
  const gateways = await times(2, () => startGateway(meter.objects(), { redis: url, settings }));
  const traffic = startTraffic(meter, gateways);
  // Far more than any test allows to be lost.
  await traffic.flows(60);
  return {
    meter,
    gateways,
    traffic,
    /** Hard dollar limits close and the rest pass, on both gateways. */
    async outage() {
      await until(async () => (await Promise.all(gateways.map(isCutOff))).every(Boolean));
      await Promise.all([traffic.sees('ledger_unavailable', 10, ['hard']), traffic.sees('ok', 10, ['soft'])]);
    },
    async recovery() {
      await until(async () => !(await Promise.all(gateways.map(isCutOff))).some(Boolean), 40_000);
      await traffic.flows();
      await traffic.stop('ledger_unavailable');
      expect(traffic.replies.filter(({ key, outcome }) => key === 'soft' && outcome !== 'ok')).toEqual([]);
    },
  };
}

const isCutOff = async ({ url }) => (await fetch(`${url}/api/budgets`)).status === 503;

test('frozen: hard dollar limits close, the rest pass, and charges land once on recovery', async () => {
  const redis = await startRedis();
  const { meter, gateways, outage, recovery } = await underTraffic(redis.url);
  redis.process.signal('SIGSTOP');
  await outage();
  expect(await gateways[0].chat(tokenOf('hard'), meter.request('hard').body)).toMatchObject({
    status: 503,
    headers: { 'retry-after': '1' },
  });
  redis.process.signal('SIGCONT');
  await recovery();
  await meter.expectExact(gateways[0]);
  // Once per change of state, not once per request.
  await until(
    () => gateways[0].logs(UNREACHABLE).length === gateways[0].logs('the ledger is reachable again').length,
  );
  expect(gateways[0].logs(RESTORED)).toEqual([]);
});

test('killed, and restarted from its append-only file: nothing is lost', async () => {
  const redis = await startRedis({}, ['appendonly yes', 'appendfsync no']);
  const { meter, gateways, outage, recovery } = await underTraffic(redis.url);
  await redis.process.stop();
  await outage();
  await redis.start();
  await recovery();
  await meter.expectExact(gateways[0]);
});

test.each([
  ['empty', () => {}],
  ['from an old snapshot', (redis) => redis.admin.save()],
])('killed, and restarted %s: at most the unanswered batches are lost', async (_how, prepare) => {
  const redis = await startRedis({}, ['save ""']);
  const { meter, gateways, traffic, outage, recovery } = await underTraffic(redis.url, BRIEF_HOLDS);
  await prepare(redis);
  await traffic.flows(40);
  await redis.process.stop();
  await outage();
  await redis.start();
  await recovery();
  await meter.expectNear(gateways[0], () => ONE_CALL_EACH);
  for (const gateway of gateways) await gateway.logged(RESTORED);
});

test('emptied three times while it runs: no request fails, and no money is lost', async () => {
  const redis = await startRedis();
  const { meter, gateways, traffic } = await underTraffic(redis.url, PATIENT);
  for (let round = 1; round <= 3; round++) {
    await redis.admin.flushall();
    await until(() => gateways.every((gateway) => gateway.logs(RESTORED).length === round));
    await traffic.flows();
  }
  await traffic.stop();
  await meter.expectNear(gateways[0], () => 0);
});

test('emptied: a hard budget that is spent or held admits nothing, not even the next request', async () => {
  const [redis, meter, release] = [await startRedis(), await startMeter(), gate()];
  const tight = budget('tight', { target: {}, limits: [{ usd: 0.003, per: '30d' }] });
  const gateway = await startGateway([meter.objects(), tight], { redis: redis.url, settings: PATIENT });
  async function script(call) {
    call.say(1000);
    await release.opened;
    call.end();
  }
  const costly = () => meter.request('hard', { stream: true, max_tokens: 1000, script }).body;
  const stream = await gateway.openStream(tokenOf('hard'), JSON.parse(costly()));
  await redis.admin.flushall();
  expect((await gateway.chat(tokenOf('hard'), costly())).status).toBe(429);
  release.open();
  await stream.rest();
  await redis.admin.flushall();
  expect((await gateway.chat(tokenOf('hard'), costly())).status).toBe(402);
  expect(meter.billed().nanoUsd).toBe(costOf(1000));
  await meter.expectExact(gateway);
});

test('failed over by Sentinel to a replica that lags: spend carries on from where it was', async () => {
  const { master, replica, url } = await startSentinel({ password: 'secret' }, 1500);
  const { meter, gateways, traffic, recovery } = await underTraffic(url, BRIEF_HOLDS);
  // The replica cannot log in again, while connections that are open stay so.
  await replica.admin.config('SET', 'masterauth', 'wrong');
  await master.admin.client('KILL', 'TYPE', 'replica');
  await traffic.flows(40);
  await master.process.stop();
  for (const gateway of gateways) await gateway.logged(RESTORED);
  await recovery();
  expect(await replica.admin.info('replication')).toContain('role:master');
  await meter.expectNear(gateways[0], () => ONE_CALL_EACH);
});

test('losing replies: each hold and charge is applied once', async () => {
  const proxy = await startProxy((await startRedis()).port);
  const { meter, gateways, traffic } = await underTraffic(`redis://127.0.0.1:${proxy.port}`, PATIENT);
  let results = 0;
  // A batch's result is a list that starts with the time.
  proxy.dropReply = (bytes) => /^\*\d+\r\n:\d{13}\r\n/.test(bytes) && ++results % 5 === 0;
  await until(() => results >= 150, 40_000);
  proxy.dropReply = () => false;
  await traffic.stop();
  await meter.expectExact(gateways[0]);
});

test('behind a network that goes silent: the connection is replaced', async () => {
  const proxy = await startProxy((await startRedis()).port);
  const { meter, gateways, traffic, recovery } = await underTraffic(`redis://127.0.0.1:${proxy.port}`);
  proxy.silence();
  await traffic.sees('ledger_unavailable', 1, ['hard']);
  await recovery();
  await meter.expectExact(gateways[0]);
});

test('out of memory: it counts as unreachable, and nothing is half applied', async () => {
  const redis = await startRedis();
  const { meter, gateways, outage, recovery } = await underTraffic(redis.url);
  await redis.admin.config('SET', 'maxmemory', 1);
  await outage();
  await redis.admin.config('SET', 'maxmemory', 0);
  await recovery();
  await meter.expectExact(gateways[0]);
});

test('failClosed closes every enforced limit', async () => {
  const [redis, meter] = [await startRedis(), await startMeter()];
  const settings = { ledger: { failClosed: true, timeout: '200ms' } };
  const objects = meter.objects().flat(9);
  objects.find(
    ({ kind, metadata }) => kind === 'Budget' && metadata.name.startsWith('hard'),
  ).spec.enforcement = 'observe';
  const gateway = await startGateway(objects, { redis: redis.url, settings });
  const statusOf = async (key) => (await gateway.chat(tokenOf(key), meter.request(key).body)).status;
  redis.process.signal('SIGSTOP');
  expect([await statusOf('soft'), await statusOf('hard')]).toEqual([503, 200]);
  redis.process.signal('SIGCONT');
  await meter.expectExact(gateway);
});

test('a wrong password is named in the log, without the password', async () => {
  const { port } = await startRedis({ password: 'right-password' });
  const gateway = await startGateway([], { redis: `redis://:wrong-password@127.0.0.1:${port}` });
  expect((await gateway.logged(UNREACHABLE)).cause).toContain('WRONGPASS');
  expect(gateway.stdout + gateway.stderr).not.toContain('wrong-password');
});
