import { setTimeout as sleep } from 'node:timers/promises';
import {
  budget,
  credentialOf,
  grant,
  keyWithCredential,
  MODEL,
  providerAt,
  rule,
  tokenOf,
} from '../support/resources.ts';
import { useGateway } from '../support/scene.ts';
import { gate, tally, times, until } from '../support/wait.ts';

const scene = useGateway();
const others = (url) => ['q', 'r'].map((name) => providerAt(name, url));
const keyOf = (call) => call.credential.replace(credentialOf(''), '');
const keysCalled = (standIn) => standIn.calls.splice(0).map(keyOf);
const routeOf = ({ body }) =>
  body.type ?? `${body.extra_fields.provider}/${body.extra_fields.resolved_model_used}`;
const soft = { enforcement: 'soft' };

/** Sessions make the draws repeatable, so the shares below are not left to chance. */
const shares = async (chat, body, pick) =>
  tally(
    await times(200, async (index) =>
      pick(await chat(body, { headers: { 'x-bf-session-id': `s${index}` } })),
    ),
  );
const about = (count) => expect.closeTo(count, -1.6);

describe('models', () => {
  test('split at the first slash only if a provider has that name', async () => {
    const { chat } = await scene({ budgetFields: soft, provider: { models: [{ name: 'meta/llama' }] } });
    expect([await chat({ model: 'p/meta/llama' }), await chat({ model: 'meta/llama' })].map(routeOf)).toEqual(
      ['p/meta/llama', 'p/meta/llama'],
    );
  });

  test('without a provider are drawn by weight; one with no weight works only by name', async () => {
    const { chat } = await scene({
      more: others,
      key: { providers: [grant('p', { weight: 3 }), grant('q', { weight: 1 }), grant('r')] },
    });
    expect(await shares(chat, { model: 'm' }, routeOf)).toEqual({ 'p/m': about(150), 'q/m': about(50) });
    expect(routeOf(await chat({ model: 'r/m' }))).toBe('r/m');
  });

  test('without a provider go where the catalog lists them, or else to a server that lists nothing', async () => {
    const more = (url) => [
      providerAt('openai', url, { type: 'openai', models: [] }),
      providerAt('local', url, { models: [] }),
    ];
    const withLocal = await scene({
      more,
      budgetFields: soft,
      key: { providers: [grant('p', { weight: 1 }), grant('openai'), grant('local', { weight: 1 })] },
    });
    const replies = await Promise.all(['gpt-4o', 'm', 'homemade'].map((model) => withLocal.chat({ model })));
    expect(replies.map(routeOf)).toEqual(['openai/gpt-4o', 'p/m', 'local/homemade']);
    const without = await scene({ more, key: { providers: [grant('openai', { weight: 1 })] } });
    expect(await without.chat({ model: 'homemade' })).toMatchObject({
      status: 400,
      body: { error: { param: 'model' } },
    });
  });

  test('keep going to the other providers when one has used up its own limit', async () => {
    const { chat, standIn } = await scene({
      key: { providers: [grant('p', { weight: 1e6 }), grant('q', { weight: 0 })] },
      more: (url) => [
        others(url),
        budget('p-only', { target: { provider: 'p' }, limits: [{ requests: 3, per: '1h' }] }),
      ],
    });
    const replies = await times(10, () => chat({ model: 'm', fallbacks: ['r/m'] }));
    expect(tally(keysCalled(standIn))).toEqual({ p: 3, q: 7 });
    expect(new Set(replies.map(({ headers }) => headers['x-bifrost-routing-info-is-fallback']))).toEqual(
      new Set(['false']),
    );
    expect((await chat({ model: 'p/m' })).body.error.message).toContain('for provider p');
  });
});

describe('provider keys', () => {
  const threeKeys = () => [
    keyWithCredential('heavy', { provider: 'p', weight: 3 }),
    keyWithCredential('spare', { provider: 'p', weight: 0 }),
  ];
  const usedKey = ({ headers }) => headers['x-bifrost-routing-info-key'];

  test('share traffic by weight, and can be pinned', async () => {
    const { chat } = await scene({ more: threeKeys });
    expect(await shares(chat, {}, usedKey)).toEqual({ heavy: about(150), p: about(50) });
    for (const name of ['x-bf-api-key', 'x-bf-api-key-id'])
      expect(usedKey(await chat({}, { headers: { [name]: 'spare' } }))).toBe('spare');
    expect((await chat({}, { headers: { 'x-bf-api-key': 'absent' } })).status).toBe(403);
  });

  test.each([401, 429, 500])('rotate on %d, and the request counts once', async (status) => {
    const { chat, standIn, limits } = await scene({
      more: threeKeys,
      limits: [{ requests: 1, per: '1h' }],
      handle: (call) => (keyOf(call) === 'spare' ? call.answer() : call.fail(status)),
    });
    expect(usedKey(await chat())).toBe('spare');
    expect(keysCalled(standIn).sort()).toEqual(['heavy', 'p', 'spare']);
    expect(await limits()).toMatchObject([{ used: 1 }]);
  });

  test('rest for Retry-After, which the client is told, for that model only', async () => {
    const { chat, standIn } = await scene({
      budgetFields: soft,
      handle: (call) => (call.body.model === 'm' ? call.fail(429, { 'retry-after': '40' }) : call.answer()),
    });
    expect(await chat()).toMatchObject({
      status: 429,
      headers: { 'retry-after': '40' },
      body: { error: { message: 'stand-in 429' } },
    });
    const resting = await chat();
    expect([resting.status, resting.body.error.message, standIn.calls.length]).toEqual([
      429,
      'Every key of provider "p" is rate limited for model "m".',
      1,
    ]);
    expect(Number(resting.headers['retry-after'])).toBeGreaterThan(20);
    expect((await chat({ model: 'p/other' })).status).toBe(200);
  });

  test('are retried after a pause', async () => {
    const { chat, standIn } = await scene({
      provider: { retries: { max: 2, backoff: '10ms' } },
      handle: (call) => (standIn.calls.length < 3 ? call.fail(503) : call.answer()),
    });
    expect([(await chat()).status, standIn.calls.length]).toEqual([200, 3]);
  });

  test('that fail or lag lose their traffic, with no request failing, and regain it when they recover', async () => {
    let sick = true;
    let lagMs = 400;
    const { chat, standIn } = await scene({
      limits: [{ usd: 1000, per: '1h' }],
      more: () => ['slow', 'dead'].map((name) => keyWithCredential(name, { provider: 'p' })),
      async handle(call) {
        if (sick && keyOf(call) === 'dead') return call.fail(500);
        await sleep(sick && keyOf(call) === 'slow' ? lagMs : 40);
        call.answer();
      },
    });
    const statuses = new Set();
    async function round() {
      const startedMs = performance.now();
      let healthyMs = 0;
      await times(40, async () => {
        const reply = await chat();
        statuses.add(reply.status);
        if (usedKey(reply) === 'p') healthyMs = performance.now() - startedMs;
      });
      // Keys are compared by ratio, and a busy machine slows the healthy one too.
      lagMs = Math.max(400, 4 * healthyMs);
      return tally(keysCalled(standIn));
    }
    await until(async () => (await round()).p >= 34);
    sick = false;
    await until(async () => {
      const { slow, dead } = await round();
      return slow >= 11 && dead >= 11;
    }, 40_000);
    expect(statuses).toEqual(new Set([200]));
  });
});

describe('fallbacks', () => {
  const failing = (statuses) => (call) =>
    statuses[keyOf(call)] ? call.fail(statuses[keyOf(call)]) : call.answer();

  test('from the body run in order, skipping malformed ones, and each passes governance afresh', async () => {
    const { chat, standIn, gateway } = await scene({
      handle: failing({ p: 500 }),
      key: { providers: [grant('p'), grant('q', { models: ['other'] }), grant('r'), grant('spent')] },
      more: (url) => [
        others(url),
        providerAt('spent', url),
        budget('spent', { target: { provider: 'spent' }, limits: [{ usd: 0, per: '1h' }] }),
      ],
    });
    const reply = await chat({ fallbacks: ['m', 'absent/m', 'r/', 'p/m', 'q/m', 'spent/m', 'r/m'] });
    expect(keysCalled(standIn)).toEqual(['p', 'r']);
    expect(reply.body.extra_fields.routing_info).toMatchObject({
      provider: 'r',
      is_fallback: true,
      primary_provider: 'p',
      primary_model: 'm',
    });
    expect(
      (await gateway.recordOf(reply.headers['x-request-id'])).attempts.map(({ status }) => status),
    ).toEqual([500, 402, 200]);
  });

  test("follow the key's other providers, heaviest first, and end with the primary's error", async () => {
    const providers = [grant('q', { weight: 0 }), grant('r', { weight: 1e-6 }), grant('p', { weight: 1e6 })];
    const { chat, standIn } = await scene({
      more: others,
      key: { providers },
      handle: failing({ p: 503, q: 429, r: 500 }),
    });
    expect(await chat({ model: 'm' })).toMatchObject({
      status: 503,
      body: { extra_fields: { provider: 'p' } },
    });
    expect(keysCalled(standIn)).toEqual(['p', 'r', 'q']);
  });

  test('do not hide why a model with no provider was refused', async () => {
    const { chat } = await scene({ more: others, key: { providers: [grant('p', { models: ['m'] })] } });
    expect((await chat({ model: 'dear', fallbacks: ['q/m'] })).body.error.message).toContain(
      'may not use model "dear"',
    );
  });

  test("do not follow a caller's own mistake", async () => {
    const { chat, standIn } = await scene({ more: others, handle: failing({ p: 400 }) });
    expect([(await chat({ fallbacks: ['q/m'] })).status, keysCalled(standIn)]).toEqual([400, ['p']]);
  });
});

describe('rules', () => {
  const to = (name, fields = {}) => rule(name, { targets: [{ model: name }], ...fields });
  const ruled = (rules, options = {}) =>
    scene({
      budgetFields: soft,
      key: { team: 'ml', customer: 'acme' },
      more: (url) => [others(url), rules],
      ...options,
    });

  test('run from the narrowest scope to the widest, by priority within one', async () => {
    const unless = (name, fields) => to(name, { when: `!headers["x-skip"].contains("${name}")`, ...fields });
    const order = ['key', 'team-b', 'team-a', 'customer', 'global'];
    const { chat } = await ruled([
      unless('global', { priority: -9 }),
      unless('customer', { scope: { customer: 'acme' }, priority: -5 }),
      unless('team-a', { scope: { team: 'ml' }, priority: 2 }),
      unless('team-b', { scope: { team: 'ml' }, priority: 1 }),
      unless('key', { scope: { virtualKey: 'app' }, priority: 9 }),
      to('elsewhere', { scope: { team: 'web' }, priority: -99 }),
      to('off', { scope: { virtualKey: 'app' }, enabled: false }),
    ]);
    const replies = await times(6, (count) =>
      chat({}, { headers: { 'x-skip': `-${order.slice(0, count)}` } }),
    );
    expect(replies.map(routeOf)).toEqual([...order, 'm'].map((model) => `p/${model}`));
  });

  test('see the request, its key and its headers in any case, but no credential or huge value', async () => {
    const identity =
      'virtual_key_id == "app" && virtual_key_name == "app" && team_id == "ml" && team_name == "ml" && customer_id == "acme" && customer_name == "acme"';
    const { chat } = await ruled([
      to('leak', { when: '"authorization" in headers', priority: -1 }),
      to('header', { when: 'headers["X-Tier"].matches("^(a+)+$") && "X-TIER" in headers' }),
      to('param', { when: 'params["region"] == "eu"' }),
      to('request', {
        when: `request.model == "asked" && request.provider == "q" && request_type == "chat_completion" && ${identity}`,
      }),
      rule('bare', { when: 'provider == "" && model == "auto"', targets: [{ provider: 'r', model: 'm' }] }),
    ]);
    const tier = (value) => chat({}, { headers: { 'x-tier': value } });
    const replies = [
      tier('aaa'),
      tier(`${'a'.repeat(1000)}!`),
      tier('a'.repeat(1025)),
      chat({}, { query: '?region=eu' }),
      chat({ model: 'q/asked' }),
      chat({ model: 'auto' }),
    ];
    expect((await Promise.all(replies)).map(routeOf)).toEqual([
      'p/header',
      'p/m',
      'p/m',
      'p/param',
      'q/request',
      'r/m',
    ]);
  });

  test.each([
    ['budget_used', { usd: 0.0001 }],
    ['tokens_used', { tokens: 75 }],
    ['request', { requests: 5 }],
  ])('see %s as a percentage', async (variable, limit) => {
    const { chat } = await ruled([to('cheap', { when: `${variable} >= 40` })], {
      limits: [{ ...limit, per: '1h' }],
    });
    expect([await chat(), await chat(), await chat()].map(routeOf)).toEqual(['p/m', 'p/m', 'p/cheap']);
  });

  test('draw among weighted targets, pin keys and give fallbacks', async () => {
    const { chat, standIn } = await ruled([
      keyWithCredential('pinned', { provider: 'q', weight: 0 }),
      rule('split', {
        targets: [
          { provider: 'q', key: 'pinned', weight: 0.75 },
          { provider: 'r', model: 'x', weight: 0.25 },
        ],
        fallbacks: [{ provider: 'p' }],
      }),
    ]);
    const keyAndModel = (reply) => `${reply.body.extra_fields.routing_info.key} ${routeOf(reply)}`;
    expect(await shares(chat, {}, keyAndModel)).toEqual({ 'pinned q/m': about(150), 'r r/x': about(50) });
    standIn.handle = (call) => (keyOf(call) === 'p' ? call.answer() : call.fail(500));
    expect(await shares(chat, {}, keyAndModel)).toEqual({ 'p p/m': 200 });
  });

  test('chain, and a cycle ends', async () => {
    const step = (from, target, chain = true) =>
      rule(`from-${from}`, { when: `model == "${from}"`, chain, targets: [target] });
    const { chat } = await ruled([
      step('best', { model: 'big' }),
      step('big', { provider: 'q', model: 'last' }, false),
      step('last', { model: 'too-far' }),
      step('ping', { model: 'pong' }),
      step('pong', { model: 'ping' }),
    ]);
    expect([await chat({ model: 'p/best' }), await chat({ model: 'p/ping' })].map(routeOf)).toEqual([
      'q/last',
      'p/ping',
    ]);
  });

  test("cannot widen a key's allow-lists", async () => {
    const { chat } = await ruled([rule('away', { targets: [{ provider: 'q' }] })], {
      key: { providers: [grant('p')] },
    });
    expect(routeOf(await chat())).toBe('provider_blocked');
  });
});

test("a provider's queue bounds its calls, and a caller who leaves frees their place and their hold", async () => {
  const release = gate();
  const { chat, gateway, standIn, limits } = await scene({
    provider: { models: [MODEL], queue: { concurrency: 1, size: 1, dropExcess: true } },
    limits: [{ concurrent: 10 }, { requests: 10, per: '1h' }],
    handle: (call) => release.opened.then(() => call.answer()),
  });
  const admitted = (count) => until(async () => (await limits())[0].used === count);
  const first = chat();
  await until(() => standIn.calls.length > 0);
  const abort = new AbortController();
  gateway.post(tokenOf('app'), { model: 'p/m' }, { signal: abort.signal }).catch(() => {});
  await admitted(2);
  expect(await chat()).toMatchObject({
    status: 503,
    body: { type: 'request_dropped' },
    headers: { 'retry-after': '1' },
  });

  abort.abort();
  await admitted(1);
  const next = chat();
  await admitted(2);
  expect(standIn.calls).toHaveLength(1);
  release.open();
  expect([(await first).status, (await next).status]).toEqual([200, 200]);
  expect(await limits()).toMatchObject([{ used: 0 }, { used: 2 }]);
});
