import { seededRandom } from '../../../test/support/seeded.ts';
import { GatewayError } from '../../base/errors.ts';
import { WeightedShuffle } from '../route/weighted-shuffle.ts';
import { KeyHealth } from './key-health.ts';
import { KeyRotation } from './key-rotation.ts';

const failure = (status, retryAfterMs?) => ({
  error: new GatewayError(status, 'x', 'x', { upstream: {}, retryAfterMs }),
});

/** A provider on a clock that the test moves. `answer` gives the outcome for a key's name. */
function simulate(weights, retries = {}) {
  const clock = { ms: 1_000_000 };
  const services = { health: new KeyHealth(), now: () => clock.ms, random: seededRandom() };
  const target = {
    provider: { name: 'p', entry: { retries: { max: 0, backoffMs: 500, maxBackoffMs: 5000, ...retries } } },
    model: { name: 'm', upstream: 'm' },
    keys: Object.entries(weights).map(([name, weight]) => ({ name, weight, identity: name })),
  };
  function request(answer, hasMore = false) {
    const rotation = new KeyRotation(
      services,
      target,
      { hasMore, plan: { shuffle: new WeightedShuffle({}, 'k', services.random) } },
      'whole',
    );
    const tries = [];
    for (let next = rotation.next(); next; next = rotation.next()) {
      clock.ms += next.waitMs;
      tries.push({ key: next.key.name, waitMs: next.waitMs });
      const outcome = { called: true, latencyMs: 100, ...answer(next.key.name) };
      rotation.report(outcome);
      if (!outcome.error) return { tries, servedBy: next.key.name };
    }
    return { tries, error: rotation.error };
  }
  /** Runs 100 requests a second, and gives each key's share of the first tries. */
  function traffic(seconds, answer) {
    const shares = { failed: 0, ...Object.fromEntries(Object.keys(weights).map((name) => [name, 0])) };
    for (let count = 0; count < seconds * 100; count++) {
      clock.ms += 10;
      const { tries, error } = request(answer);
      shares[tries[0].key] += 1 / (seconds * 100);
      if (error) shares.failed++;
    }
    return shares;
  }
  return { clock, request, traffic };
}

test('healthy keys share by weight, whatever the jitter, and weight 0 stands by', () => {
  const jitter = seededRandom('jitter');
  const { traffic, request } = simulate({ big: 3, small: 1, spare: 0 });
  expect(traffic(50, () => ({ latencyMs: 80 + 40 * jitter() }))).toMatchObject({
    big: expect.closeTo(0.75, 1),
    spare: 0,
  });
  expect(request((key) => (key === 'spare' ? {} : failure(401))).servedBy).toBe('spare');
});

test('with one key failing and one ten times slower, the good one takes over within 5 s, and they come back', () => {
  const { traffic } = simulate({ good: 1, slow: 1, dead: 1 });
  const sick = (key) => ({ good: {}, slow: { latencyMs: 1000 }, dead: failure(500) })[key];
  traffic(5, () => ({}));
  expect(traffic(4, sick).failed).toBe(0);
  expect(traffic(1, sick).good).toBeGreaterThan(0.85);
  const settled = traffic(60, sick);
  expect(settled.failed).toBe(0);
  expect(settled.dead).toBeLessThan(0.002);

  traffic(12, () => ({}));
  expect(traffic(20, () => ({}))).toMatchObject({
    slow: expect.closeTo(1 / 3, 1),
    dead: expect.closeTo(1 / 3, 1),
  });
});

test('retries back off with jitter up to the cap', () => {
  const { tries, error } = simulate({ only: 1 }, { max: 5, maxBackoffMs: 3000 }).request(() => failure(503));
  expect(error.status).toBe(503);
  expect(tries).toHaveLength(6);
  for (const [index, ms] of [0, 500, 1000, 2000, 3000, 3000].entries()) {
    expect(tries[index].waitMs).toBeGreaterThanOrEqual(ms * 0.8);
    expect(tries[index].waitMs).toBeLessThanOrEqual(Math.min(ms * 1.2, 3000));
  }
  expect(tries[1].waitMs).not.toBe(500);
});

test.each([
  ["a caller's mistake is tried once", 400, 2, 1, 400],
  ['an outage is tried on three keys', 500, 0, 3, 500],
  ['a rate limit is tried on every key', 429, 0, 5, 429],
  ["refused keys give the provider's error without retries", 401, 0, 5, 401],
  ['and a 502 with them', 401, 2, 5, 502],
  ['a missing model is not retried', 404, 2, 3, 404],
])('%s', (_name, status, max, count, finalStatus) => {
  const { tries, error } = simulate({ a: 1, b: 1, c: 1, d: 1, e: 1 }, { max }).request(() => failure(status));
  expect([new Set(tries.map(({ key }) => key)).size, tries.length, error.status]).toEqual([
    count,
    count,
    finalStatus,
  ]);
});

test('a retry waits out Retry-After, unless that is beyond the longest backoff', () => {
  expect(simulate({ only: 1 }, { max: 1 }).request(() => failure(429, 2000)).tries).toMatchObject([
    {},
    { waitMs: 2000 },
  ]);
  expect(simulate({ only: 1 }, { max: 1 }).request(() => failure(429, 6000)).tries).toHaveLength(1);
});

test('a cooldown is honoured, for a minute at most', () => {
  const { clock, request } = simulate({ only: 1 });
  request(() => failure(429, 3_600_000));
  clock.ms += 59_000;
  expect(request(() => ({}))).toMatchObject({
    tries: [],
    error: { status: 429, details: { retryAfterMs: 1000 } },
  });
  clock.ms += 1000;
  expect(request(() => ({})).servedBy).toBe('only');
});

test('an ejected key is skipped for a fallback, but tried when there is none', () => {
  const { request } = simulate({ only: 1 });
  for (let count = 0; count < 5; count++) request(() => failure(500));
  expect(request(() => ({}), true)).toMatchObject({ tries: [], error: { type: 'provider_unavailable' } });
  expect(request(() => ({}), false).servedBy).toBe('only');
});
