import { pino } from 'pino';
import { readCounters, restoreCounters } from '../../clients/counters.ts';
import { connectRedis, parseRedisUrl } from '../../clients/redis.ts';
import { counterKey, writerKey } from '../../crds/ledger-layout.ts';
import { RedisStore } from '../../gateway/ledger/redis-store.ts';
import { SpendReader } from '../../operator/spend-reader.ts';
import { charge, counter, demand, openLedger } from '../support/ledger.ts';
import { startRedis } from '../support/redis.ts';
import { cleanUp } from '../support/sandbox.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { times, until } from '../support/wait.ts';

/** The orders of events that traffic would seldom hit, one step at a time. */

let redis;
beforeEach(async () => {
  redis = await startRedis();
});
afterEach(cleanUp);

const ledgerOn = (port = redis.port) =>
  openLedger(new RedisStore(connectRedis(parseRedisUrl(`redis://127.0.0.1:${port}`))));

/** A ledger that can be cut off. */
async function behindProxy() {
  const proxy = await startProxy(redis.port);
  return Object.assign(ledgerOn(proxy.port), { proxy });
}

const spend = async (ledger, one, nanoUsd) =>
  (await ledger.reserve([one], demand(1))).hold.settle(charge(nanoUsd));
const stored = async (one) => (await readCounters(redis.admin, [one]))[0];
const figureOf = async (one) => ({ ...(await stored(one)), id: one.id });

/** Counts are told apart by the millisecond, and no real loss is quicker than that. */
async function nextMillisecond() {
  const now = Date.now();
  await until(() => Date.now() > now + 1);
}

async function empty() {
  await nextMillisecond();
  await redis.admin.flushall();
}

/** Charges `nanoUsd`, loses the reply, and stays cut off. */
async function chargeUnanswered(ledger, one, nanoUsd) {
  const { proxy } = ledger;
  const { hold } = await ledger.reserve([one], demand(1));
  proxy.dropReply = () => (proxy.refusing = true);
  const settled = hold.settle(charge(nanoUsd));
  await until(() => proxy.refusing);
  proxy.dropReply = () => false;
  return () => {
    proxy.refusing = false;
    return settled;
  };
}

test('a figure is added once to what was charged since, to the nano-dollar, and keeps its window', async () => {
  const [usd, first] = [counter('usd', 9e15), ledgerOn()];
  await spend(first, usd, 8e15 + 1);
  const older = await figureOf(usd);
  await spend(first, usd, 2);
  const newer = await figureOf(usd);
  await first.close();
  await empty();

  await spend(ledgerOn(), usd, 40);
  expect((await stored(usd)).endsMs).toBeGreaterThan(newer.endsMs);
  await times(6, (index) => restoreCounters(redis.admin, [index % 2 ? newer : older]));
  expect(await stored(usd)).toMatchObject({ used: 8e15 + 43, endsMs: newer.endsMs });
});

test('a figure changes nothing where nothing was lost, nor once its window has ended', async () => {
  const [usd, ledger] = [counter('usd', 100), ledgerOn()];
  await spend(ledger, usd, 10);
  const figure = await figureOf(usd);
  await spend(ledger, usd, 5);
  const ended = { ...figure, used: 90, asOfMs: 1, endsMs: Date.now() - 1000 };
  expect(await restoreCounters(redis.admin, [figure, ended])).toMatchObject([{ used: 15 }, { used: 15 }]);
});

test('the operator raises dollars that went back, but leaves a refunded request alone', async () => {
  const [usd, requests, ledger] = [counter('usd', 100), counter('requests', 100), ledgerOn()];
  const reader = new SpendReader(redis.admin, pino({ enabled: false }));
  const watched = [usd, requests].map(({ id, limit: { unit } }) => ({ id, unit }));
  const read = async () => [...(await reader.read(watched, Date.now())).values()].map(({ used }) => used);
  await spend(ledger, usd, 10);
  const { hold } = await ledger.reserve([requests], demand(1));
  expect(await read()).toEqual([10, 1]);
  await hold.settle(charge(0, { counted: false }));
  await redis.admin.hset(counterKey(usd.id), 'used', 4);
  expect(await read()).toEqual([10, 0]);
});

test('a restored counter expires, and its next window starts with nothing restored', async () => {
  const usd = counter('usd', 100, { window: { per: '1h', lengthMs: 3_600_000 } });
  const figure = { id: usd.id, used: 50, asOfMs: 1, endsMs: Date.now() + 60_000 };
  await restoreCounters(redis.admin, [figure]);
  expect(await redis.admin.pttl(counterKey(usd.id))).toBeGreaterThan(0);
  await redis.admin.hset(counterKey(usd.id), 'ends', 1);
  await spend(ledgerOn(), usd, 3);
  expect(await restoreCounters(redis.admin, [{ ...figure, used: 20 }])).toMatchObject([{ used: 23 }]);
});

test('an idle gateway restores too, with the charge of a job that it settled', async () => {
  const [usd, ledger] = [counter('usd', 100), ledgerOn()];
  const { hold } = await ledger.reserve([usd], demand(60));
  await hold.settle(charge(0, { durable: true }));
  await ledger.settleDurable({ id: 'job', lines: hold.durableLines() }, charge(7));
  await ledger.read([counter('usd', 1)]);
  await empty();
  await until(async () => (await stored(usd)).used === 7);
});

test.each([
  ['another gateway had read it', true],
  ['nobody had read it', false],
])('a charge that is sent again after the loss counts once, if %s', async (_case, read) => {
  const [usd, unlucky, other] = [counter('usd', 100), await behindProxy(), ledgerOn()];
  await spend(other, usd, 10);
  const reconnect = await chargeUnanswered(unlucky, usd, 7);
  if (read) await other.read([usd]);
  await empty();
  await spend(other, usd, 1);
  await reconnect();
  expect((await stored(usd)).used).toBe(18);
});

test('a charge counts once if a replica lacks only that, and was given a figure that has it', async () => {
  const [usd, unlucky] = [counter('usd', 100), await behindProxy()];
  await spend(unlucky, usd, 10);
  const reconnect = await chargeUnanswered(unlucky, usd, 7);
  const figure = await figureOf(usd);
  const [writer] = await redis.admin.keys(writerKey('*'));
  await redis.admin.hincrby(writer, 'sequence', -1);
  await redis.admin.hincrby(counterKey(usd.id), 'used', -7);
  await nextMillisecond();
  await restoreCounters(redis.admin, [figure]);
  await reconnect();
  expect((await stored(usd)).used).toBe(17);
});

test('a charge that was never sent is added in full', async () => {
  const [usd, cutOff, other] = [counter('usd', 100), await behindProxy(), ledgerOn()];
  const { hold } = await cutOff.reserve([usd], demand(1));
  await spend(other, usd, 10);
  const connections = async () => (await redis.admin.client('LIST')).trim().split('\n').length;
  const before = await connections();
  cutOff.proxy.refusing = true;
  cutOff.proxy.cut();
  await until(async () => (await connections()) < before);
  await empty();
  const settled = hold.settle(charge(7));
  await other.read([usd]);
  cutOff.proxy.refusing = false;
  await settled;
  expect((await stored(usd)).used).toBe(17);
});
