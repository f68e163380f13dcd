import { jest } from '@jest/globals';
import * as fc from 'fast-check';
import { connectRedis, parseRedisUrl } from '../../clients/redis.ts';
import { EmbeddedStore } from '../../gateway/ledger/embedded-store.ts';
import { RedisStore } from '../../gateway/ledger/redis-store.ts';
import { openSpendFile } from '../../gateway/ledger/spend-file.ts';
import { embeddedRecords } from '../../gateway/stores/embedded-records.ts';
import { RECORD_OVERHEAD } from '../../gateway/stores/record-store.ts';
import { redisRecords } from '../../gateway/stores/redis-records.ts';
import { makeCertificate } from '../support/certificate.ts';
import { charge, counter, demand, HOLD_LIFETIME_MS, HOUR, openLedger } from '../support/ledger.ts';
import { LedgerModel } from '../support/ledger-model.ts';
import { startCluster, startRedis, startSentinel } from '../support/redis.ts';
import { tempDir } from '../support/sandbox.ts';
import { SEED } from '../support/seeded.ts';
import { tally, times, until } from '../support/wait.ts';

const secured = async () => ({ password: 'p@ss w/rd', tls: await makeCertificate() });
const onRedis = (start) => async (clock) => {
  const redis = connectRedis(parseRedisUrl((await start()).url));
  return [new RedisStore(redis, clock), redisRecords(redis)];
};

describe.each([
  [
    'embedded',
    async (clock) => [new EmbeddedStore(openSpendFile(tempDir()), clock), embeddedRecords(tempDir())],
  ],
  ['Redis', onRedis(startRedis)],
  ['Redis with TLS and a password', onRedis(async () => startRedis(await secured()))],
  ['Redis Sentinel with TLS and passwords', onRedis(async () => startSentinel(await secured()))],
  ['Redis Cluster with TLS and a password', onRedis(async () => startCluster(await secured()))],
])('%s', (_name, openStores) => {
  let nowMs = 0;
  let store;
  let records;
  let ledger;
  beforeAll(async () => {
    [store, records] = await openStores(() => nowMs);
    ledger = openLedger(store);
  });
  beforeEach(() => {
    nowMs = Date.parse('2027-01-15T00:00:00Z');
  });

  const stateOf = async (one) => (await ledger.read([one])).states[0];
  const spend = async (counters, nanoUsd) =>
    (await ledger.reserve(counters, demand(nanoUsd))).hold.settle(charge(nanoUsd));
  const verdict = ({ outcome, temporary }) => (temporary ? 'wait' : outcome);

  test('1,200 at once get exactly the room there is', async () => {
    const usd = counter('usd', 700 * 30 + 29);
    const reservations = await times(1200, () => ledger.reserve([usd], demand(30)));
    expect(tally(reservations.map(verdict))).toEqual({ granted: 700, wait: 500 });
    await Promise.all(reservations.map(({ hold }) => hold?.settle(charge(7))));
    expect(await stateOf(usd)).toMatchObject({ used: 4900, held: 0 });
  });

  test('a lasting hold outlives its request, and is settled once, by anyone', async () => {
    const counters = [counter('usd', 100), counter('concurrent', 1)];
    const { hold } = await ledger.reserve(counters, demand(60));
    const durable = JSON.parse(JSON.stringify({ id: 'a', lines: hold.durableLines() }));
    await hold.settle(charge(0, { durable: true }));
    await ledger.extend(durable, 3 * HOLD_LIFETIME_MS);
    nowMs += 2 * HOLD_LIFETIME_MS;
    expect((await ledger.read(counters)).states).toMatchObject([{ held: 60 }, { held: 0 }]);
    await times(3, () => ledger.settleDurable(durable, charge(7)));
    await ledger.extend(durable, HOLD_LIFETIME_MS);
    expect(await stateOf(counters[0])).toMatchObject({ used: 7, held: 0 });
  });

  test('records keep their order, their bounds and their lifetimes', async () => {
    const bounds = { collectionBytes: 3 * (RECORD_OVERHEAD + 3) };
    for (const id of ['a', 'b', 'c', 'b', 'bytes']) await records.put('s', id, '北', bounds);
    const ids = async (query) => (await records.page('s', { limit: 9, ...query }))?.map(({ id }) => id);
    expect([
      await ids({}),
      await ids({ after: 'bytes', newestFirst: true, limit: 1 }),
      await ids({ after: 'a' }),
    ]).toEqual([['b', 'c', 'bytes'], ['c'], undefined]);
    await records.put('s', 'brief', 'x', { lifetimeMs: 1 });
    await until(async () => (await records.get('s', ['brief']))[0] === undefined);
    expect([await records.get('s', ['a', 'c']), await records.get('other', ['c'])]).toEqual([
      [undefined, '北'],
      [undefined],
    ]);
    expect(tally(await times(3, () => records.claim('work', 60_000)))).toEqual({ true: 1, false: 2 });
  });

  test('a refusal takes nothing from any counter, and opens no window', async () => {
    const counters = [
      counter('requests', 5),
      counter('concurrent', 5),
      counter('tokens', 50),
      counter('usd', 10),
    ];
    expect(await ledger.reserve(counters, demand(11, { inputTokens: 1 }))).toMatchObject({
      outcome: 'refused',
      index: 3,
      temporary: false,
      needed: 11,
    });
    expect((await ledger.read(counters)).states).toEqual(
      counters.map(() => ({ used: 0, held: 0, endsMs: 0 })),
    );
  });

  test('money is exact to the nano-dollar at $9 million', async () => {
    const usd = counter('usd', 9e15);
    await spend([usd], 9e15 - 3);
    await spend([usd], 1);
    expect((await stateOf(usd)).used).toBe(8_999_999_999_999_998);
    expect(
      [await ledger.reserve([usd], demand(3)), await ledger.reserve([usd], demand(2))].map(verdict),
    ).toEqual(['refused', 'granted']);
  });

  test('an absurd cap is refused, not wrapped round', async () => {
    const absurd = demand(1, { outputTokens: Number.MAX_SAFE_INTEGER, outputPicoUsdPerToken: 1e11 });
    expect(verdict(await ledger.reserve([counter('usd', 9e15)], absurd))).toBe('refused');
  });

  test('settling twice, or sending a batch twice, charges once', async () => {
    const usd = counter('usd', 100);
    const { hold } = await ledger.reserve([usd], demand(50));
    await hold.settle(charge(20));
    await hold.settle(charge(20));
    const change = { id: usd.id, unit: 'usd', window: HOUR, charge: 3, release: [], renew: [], refunds: [] };
    const batch = { writerId: 'twice', sequence: 1, holdLifetimeMs: 1000, counters: [change], reserves: [] };
    expect(await store.apply(batch)).toEqual(await store.apply(batch));
    expect(await stateOf(usd)).toMatchObject({ used: 23, held: 0 });
  });

  test('a request with no cap gets a fair part of the budget, or its last, but is not cut short by passing holds', async () => {
    const usd = counter('usd', 100_000);
    const uncapped = (outputTokens) =>
      demand(1000, { flexible: true, outputTokens, outputPicoUsdPerToken: 10_000 });
    const first = await ledger.reserve([usd], uncapped(4500));
    const second = await ledger.reserve([usd], uncapped(9000));
    expect([first.outputTokens, second.outputTokens]).toEqual([4096, 4096]);
    await first.hold.settle(charge(30_000));
    expect(verdict(await ledger.reserve([usd], uncapped(9000)))).toBe('wait');
    await second.hold.settle(charge(50_000));
    const last = await ledger.reserve([usd], uncapped(9000));
    expect(last.outputTokens).toBe(1900);
    await last.hold.settle(charge(19_000));
    expect(verdict(await ledger.reserve([usd], uncapped(9000)))).toBe('refused');
  });

  test('a stated cap is kept for a lone request, and otherwise lowered to a fair part of what is free', async () => {
    const usd = counter('usd', 1_000_000);
    const stated = (outputTokens) =>
      demand(0, { outputTokens, leastOutputTokens: 4096, outputPicoUsdPerToken: 10_000 });
    const granted = [];
    for (const cap of [200_000, 35_000, 35_000, 8000, 35_000]) {
      const { hold, outputTokens } = await ledger.reserve([usd], stated(cap));
      granted.push(outputTokens);
      if (cap === 200_000) await hold.settle(charge(0));
    }
    expect(granted).toEqual([25_000, 35_000, 8125, 8000, 6109]);
  });

  test('each hold expires by itself, whatever traffic follows, and its late charge still counts', async () => {
    const counters = [counter('usd', 100), counter('concurrent', 5)];
    const early = await ledger.reserve(counters, demand(60));
    nowMs += HOLD_LIFETIME_MS - 1;
    await ledger.reserve(counters, demand(10));
    expect((await ledger.read(counters)).states).toMatchObject([{ held: 70 }, { held: 2 }]);
    nowMs += 1;
    expect((await ledger.read(counters)).states).toMatchObject([{ held: 10 }, { held: 1 }]);
    expect((await early.hold.settle(charge(5))).states).toMatchObject([{ used: 5, held: 10 }, { held: 1 }]);
  });

  test('an expired hold and a live one, settled together, leave the others held', async () => {
    const counters = [counter('usd', 100)];
    const expired = await ledger.reserve(counters, demand(60));
    nowMs += HOLD_LIFETIME_MS;
    const [live] = await Promise.all([10, 7].map((amount) => ledger.reserve(counters, demand(amount))));
    await Promise.all([expired, live].map(({ hold }) => hold.settle(charge(5))));
    expect(await stateOf(counters[0])).toMatchObject({ used: 10, held: 7 });
  });

  test('9,000 holds are released in one batch', async () => {
    const counters = [counter('usd', 1_000_000)];
    const [, ...others] = await times(9001, () => ledger.reserve(counters, demand(3)));
    await Promise.all(others.map(({ hold }) => hold.settle(charge(1))));
    expect(await stateOf(counters[0])).toMatchObject({ used: 9000, held: 3 });
  });

  test('an edited limit keeps its usage', async () => {
    const usd = counter('usd', 100);
    await spend([usd], 90);
    const raised = { ...usd, limit: { ...usd.limit, max: 120 } };
    expect(
      [await ledger.reserve([raised], demand(31)), await ledger.reserve([raised], demand(30))].map(verdict),
    ).toEqual(['refused', 'granted']);
  });

  test.each([
    ['a month in Tokyo', { per: '1M', timeZone: 'Asia/Tokyo' }, '2027-01-15T00:00Z', '2027-01-31T15:00Z'],
    ['February with its leap day', { per: '1M', timeZone: 'UTC' }, '2028-02-28T23:00Z', '2028-03-01T00:00Z'],
    ['a leap year', { per: '1Y', timeZone: 'UTC' }, '2028-01-01T00:00Z', '2029-01-01T00:00Z'],
    [
      'the day that clocks go forward',
      { per: '1d', timeZone: 'America/New_York' },
      '2027-03-14T05:00Z',
      '2027-03-15T04:00Z',
    ],
    [
      'the day that clocks go back',
      { per: '1d', timeZone: 'America/New_York' },
      '2027-11-07T04:00Z',
      '2027-11-08T05:00Z',
    ],
    ['30 s from first use', { per: '30s', lengthMs: 30_000 }, '2027-01-15T00:00:07Z', '2027-01-15T00:00:37Z'],
  ])("%s resets at the right instant on the store's clock", async (_period, window, first, reset) => {
    const usd = counter('usd', 10, { window });
    nowMs = Date.parse(first);
    await spend([usd], 10);
    nowMs = Date.parse(reset) - 1;
    expect(await ledger.reserve([usd], demand(1))).toMatchObject({
      outcome: 'refused',
      reading: { states: [{ endsMs: Date.parse(reset) }] },
    });
    nowMs += 1;
    expect(verdict(await ledger.reserve([usd], demand(10)))).toBe('granted');
  });

  test('any run of operations agrees with a plain model', async () => {
    const limit = fc.record({
      unit: fc.constantFrom('usd', 'usd', 'requests', 'tokens', 'concurrent'),
      size: fc.nat(8),
      enforcement: fc.constantFrom('hard', 'hard', 'soft', 'observe'),
    });
    const step = fc.oneof(
      {
        weight: 5,
        arbitrary: fc.record({
          reserve: fc.uniqueArray(fc.nat(3), { minLength: 1 }),
          input: fc.nat(40),
          output: fc.integer({ min: 1, max: 60 }),
          flexible: fc.boolean(),
        }),
      },
      { weight: 4, arbitrary: fc.record({ settle: fc.nat(), amount: fc.nat(70), counted: fc.boolean() }) },
      fc.record({ advance: fc.constantFrom(1, HOLD_LIFETIME_MS / 2, HOLD_LIFETIME_MS, HOUR.lengthMs) }),
      fc.constant({ renew: true }),
    );
    const runs = fc.asyncProperty(
      fc.array(limit, { minLength: 4, maxLength: 4 }),
      fc.array(step, { minLength: 20, maxLength: 40 }),
      async (limits, steps) => {
        const counters = limits.map(({ unit, size, enforcement }) =>
          counter(unit, size * (unit === 'usd' || unit === 'tokens' ? 40 : 1), { enforcement }),
        );
        const model = new LedgerModel(() => nowMs);
        const open = [];
        for (const { reserve, input, output, flexible, settle, amount, counted, advance, renew } of steps) {
          if (reserve) {
            const chosen = reserve.map((index) => counters[index]);
            const asked = demand(input, {
              inputTokens: input,
              outputTokens: output,
              outputPicoUsdPerToken: 1500,
              flexible,
            });
            const [real, expected] = [await ledger.reserve(chosen, asked), model.reserve(chosen, asked)];
            expect([verdict(real), real.outputTokens]).toEqual([expected.verdict, expected.outputTokens]);
            if (real.hold) open.push([real.hold, expected]);
          } else if (advance) nowMs += advance;
          else if (renew) {
            ledger.renewHolds(0);
            model.renew();
          } else if (open.length > 0) {
            const [holds] = open.splice(settle % open.length, 1);
            for (const hold of holds) await hold.settle(charge(amount, { tokens: amount * 2, counted }));
          }
          expect((await ledger.read(counters)).states).toEqual(counters.map((one) => model.stateOf(one)));
        }
        await Promise.all(open.map(([hold]) => hold.settle(charge(0))));
      },
    );
    await fc.assert(runs, { seed: SEED, numRuns: 50 });
  });
});

test('one script call serves all the requests of a turn', async () => {
  const store = new RedisStore(connectRedis(parseRedisUrl((await startRedis()).url)));
  const ledger = openLedger(store);
  const counters = [counter('usd', 1e9)];
  await ledger.read(counters);
  const apply = jest.spyOn(store, 'apply');
  await times(300, async () => (await ledger.reserve(counters, demand(5))).hold.settle(charge(1)));
  expect(apply).toHaveBeenCalledTimes(2);
});
