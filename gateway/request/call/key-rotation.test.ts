import { seededRandom } from '../../../test/support/seeded.ts';
import { CLIENT_GONE, GatewayError } from '../../base/errors.ts';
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
    provider: {
      name: 'p',
      knows: (name) => name === 'm',
      entry: { retries: { max: 0, backoffMs: 500, maxBackoffMs: 5000, ...retries } },
    },
    model: { name: 'm', upstream: 'm' },
    keys: Object.entries(weights).map(([name, weight]) => ({ name, weight, identity: name })),
  };
  function request(answer, hasMore = false, { model = 'm', pinned = undefined, ...workload } = {}) {
    const rotation = new KeyRotation(
      services,
      {
        ...target,
        model: { name: model, upstream: model },
        keys: target.keys.filter(({ name }) => name === (pinned ?? name)),
      },
      { hasMore, plan: { shuffle: new WeightedShuffle({}, 'k', services.random) } },
      { caller: 'app', operation: 'chat_completion', extras: '', mode: 'whole', ...workload },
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

describe('among callers', () => {
  const works = () => ({});
  const rogue = { caller: 'rogue' };
  const said = (status, message, fields = {}, retryAfterMs = 30_000) => ({
    error: new GatewayError(status, 'x', message, { upstream: fields, retryAfterMs }),
  });
  const repeat = (count, run) => Array.from({ length: count }, (_, index) => run(index));

  test.each([
    ['a 500', failure(500)],
    ['a 503 with Retry-After', failure(503, 30_000)],
    ['a 401', failure(401)],
    ['a 402', failure(402)],
    ['a 403', failure(403)],
    ['a 404', failure(404)],
    ['a timeout', { error: new GatewayError(504, 'upstream_timeout', 'x') }],
    ['a broken connection', { error: new GatewayError(502, 'upstream_connection_error', 'x') }],
    ["a tool's missing model", said(404, 'x', { code: 'model_not_found' })],
    ['a field named like an empty account', said(400, 'Your credit balance is too low: Extra inputs')],
    ['a 429 for a large request', failure(429, 30_000), { isLarge: true }],
    ['a 429 under a beta flag', failure(429, 30_000), { extras: 'beta' }],
    ['a 429 for another operation', failure(429, 30_000), { operation: 'embedding' }],
    [
      'no quota for another operation',
      said(429, 'x', { code: 'insufficient_quota' }),
      { operation: 'batch_create' },
    ],
    ['no quota for a made-up model', said(429, 'x', { code: 'insufficient_quota' }), { model: 'made-up' }],
    ['a wrong key under a forwarded header', said(401, 'x', { code: 'invalid_api_key' }), { extras: 'org' }],
  ])("%s that one caller keeps getting is not another's trouble", (_name, outcome, workload = {}) => {
    const { request, traffic } = simulate({ a: 1, b: 1 });
    repeat(20, () => request(() => outcome, false, { ...rogue, ...workload, pinned: 'a' }));
    expect(request(works, true, { pinned: 'a' }).servedBy).toBe('a');
    expect(traffic(3, works).a).toBeCloseTo(0.5, 1);
  });

  test.each([
    ['too large for the limit', said(429, 'Request too large for m on tokens per min (TPM): Limit 9')],
    ['too large for Groq', said(413, 'x', { code: 'rate_limit_exceeded' })],
    ['too long for the plan', said(429, 'Extra usage is required for long context requests.')],
    ['too dear for the credit', said(402, 'This request requires more credits, or fewer max_tokens.')],
  ])('a request that is %s tries each key once, and counts against none', (_name, outcome) => {
    const { request } = simulate({ a: 1, b: 1 }, { max: 3 });
    for (const { tries, error } of repeat(10, () => request(() => outcome)))
      expect([tries.length, error]).toEqual([2, outcome.error]);
    expect(request(works, true).tries).toHaveLength(1);
  });

  test('a stored thing that is gone counts against no key', () => {
    const { request } = simulate({ only: 1 });
    repeat(10, () => request(() => failure(404), false, { namesState: true }));
    expect(request(works, true, { namesState: true }).servedBy).toBe('only');
  });

  test.each([
    ['a rate limit', failure(429, 30_000)],
    ['a wrong key', said(401, 'x', { code: 'invalid_api_key' })],
  ])('%s is shared at once', (_name, outcome) => {
    const { request } = simulate({ only: 1 });
    request(() => outcome, false, rogue);
    expect(request(works, true).tries).toEqual([]);
  });

  test('an outage that several callers meet is shared', () => {
    const { request } = simulate({ only: 1 });
    repeat(6, (index) => request(() => failure(500), false, { caller: `caller-${index}` }));
    expect(request(works, true).error.type).toBe('provider_unavailable');
  });

  test("another caller's stray failure lends no weight to a flood of them, or to their Retry-After", () => {
    const { request } = simulate({ only: 1 });
    request(() => failure(500));
    repeat(20, () => request(() => failure(503, 60_000), false, rogue));
    expect(request(works, true).servedBy).toBe('only');
  });

  test.each([
    ['asks for long answers', { latencyMs: 60_000 }],
    ['asks for short answers', { latencyMs: 1 }],
    ['hangs up late', { latencyMs: 60_000, error: CLIENT_GONE }],
  ])('a caller who %s at one key bends no weight for others', (_name, outcome) => {
    const { request, traffic } = simulate({ a: 1, b: 1 });
    repeat(20, (index) => request(works, false, { caller: `caller-${index}` }));
    const shares = traffic(5, () => {
      request(() => outcome, false, { ...rogue, pinned: 'a' });
      return {};
    });
    expect(shares.a).toBeCloseTo(0.5, 1);
  });

  test('a key that is slow for several callers loses weight for a new one', () => {
    const { request } = simulate({ quick: 1, slow: 1 });
    const lags = (key) => ({ latencyMs: key === 'slow' ? 2000 : 100 });
    const served = repeat(200, (index) => request(lags, false, { caller: `caller-${index}` }).servedBy);
    expect(served.filter((key) => key === 'slow').length).toBeLessThan(30);
  });

  test('a caller whose requests never succeed cannot keep a key out by taking every trial', () => {
    const { clock, request } = simulate({ only: 1 });
    repeat(6, (index) => request(() => failure(500), false, { caller: `caller-${index}` }));
    repeat(2, () => {
      clock.ms += 10_000;
      request(() => failure(400), true, rogue);
    });
    expect(request(works, true).servedBy).toBe('only');
  });

  test("made-up models push out nobody else's records", () => {
    const { request } = simulate({ only: 1 });
    request(works, false, rogue);
    request(() => failure(429, 30_000));
    repeat(25_000, (index) => request(() => failure(404), false, { ...rogue, model: `m${index}` }));
    for (const caller of ['app', 'newcomer']) expect(request(works, true, { caller }).tries).toEqual([]);
  });
});
