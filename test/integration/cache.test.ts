import { watch } from '../support/live-socket.ts';
import { startCluster, startRedis, startSentinel } from '../support/redis.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, MODEL, namespace, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, delta, event, OPENING, startStandIn, USAGE } from '../support/stand-in.ts';
import { eventually, times, until } from '../support/wait.ts';
import { nanoUsd, startGateway, writeTemp } from '../support/weir.ts';

const EMBEDDING_NANO_USD = 4000;
const BRIEF = { name: 'brief', upstream: 'm', maxOutputTokens: 20 };
const asks = (content) => ({ messages: [{ role: 'user', content }] });

/** A text "topic@degrees" lies that far from "topic@0", and all but square to other topics. */
function vectorOf(text) {
  const [topic, degrees = 0] = text.split('@');
  const direction = (seed) =>
    Array.from({ length: 256 }, (_, index) =>
      Math.sin([...seed].reduce((sum, letter) => sum * 1.7 + letter.charCodeAt(0), 0) * (index + 1) ** 2),
    );
  const [along, across] = [direction(topic), direction(`${topic}!`)];
  const angle = (degrees * Math.PI) / 180;
  return along.map((value, index) => value * Math.cos(angle) + across[index] * Math.sin(angle));
}

let [standIn, embedder, objects] = [];
let answers = 0;
const numbered = (call) => call.answer(`Answer ${++answers}`);
beforeAll(async () => {
  standIn = await startStandIn();
  embedder = await startStandIn((call) =>
    call.json(200, { data: [{ embedding: vectorOf(call.body.input) }], usage: { prompt_tokens: 4 } }),
  );
  const all = { providers: [grant('*')] };
  objects = [
    providerAt('p', standIn.url, {
      models: [MODEL, { ...MODEL, name: 'n' }, BRIEF],
      allowedNamespaces: ['shop'],
    }),
    providerAt('e', embedder.url),
    ['app', 'other', 'counted', 'poor', 'poorer'].map((name) => keyWithToken(name, all)),
    ['twin-a', 'twin-b'].map((name) => keyWithToken(name, { ...all, cacheGroup: 'twins' })),
    keyWithToken('twin-barred', { providers: [grant('p', { models: ['n'] })], cacheGroup: 'twins' }),
    keyWithToken('chat-only', { providers: [grant('p')] }),
    namespace('shop', { 'weir.dev/team': 'shop' }),
    keyWithToken('shop/twin', { ...all, cacheGroup: 'twins' }),
    budget('all', { target: { virtualKey: 'app' }, limits: [{ usd: 100, per: '30d' }] }),
    budget('counted', {
      target: { virtualKey: 'counted' },
      limits: [
        { requests: 5, per: '30d' },
        { tokens: 1000, per: '30d' },
      ],
    }),
    ['poor', 'poorer'].map((name) =>
      budget(name, { target: { virtualKey: name }, limits: [{ usd: 0.0003, per: '30d' }] }),
    ),
  ].flat();
});

let cacheKey = 0;
beforeEach(() => {
  cacheKey++;
  Object.assign(standIn, { calls: [], handle: numbered });
  embedder.calls = [];
});

const CACHE = {
  enabled: true,
  maxEntryKilobytes: 64,
  semantic: { model: 'e/m', dimensions: 256, threshold: 0.9 },
};
/** A starved Redis must not pass for an outage, nor its late answer for a miss. */
const ledger = { timeout: '20s' };
const hitType = ({ headers }) => headers['x-bifrost-cache-hit-type'] ?? 'miss';

describe.each(['Redis', 'memory'])('in %s', (store) => {
  let [next, gateway] = [];
  beforeAll(async () => {
    const options = { settings: { cache: CACHE } };
    if (store === 'Redis')
      ({
        next,
        gateways: [gateway],
      } = await startReplicas(objects, options));
    else [gateway, next] = [await startGateway(objects, options), () => gateway];
  });

  const headersOf = (more) => ({ 'x-bf-cache-key': `key ${cacheKey}`, 'x-bf-cache-type': 'direct', ...more });
  const chat = (body = {}, headers = {}, key = 'app', through = next()) =>
    through.chat(tokenOf(key), { model: 'p/m', ...body }, { headers: headersOf(headers) });
  /** Writes follow the reply, in order. So once a later one is a hit, all before it have ended. */
  async function settled() {
    for (const _replica of [1, 2]) {
      const [through, marker] = [next(), asks(`marker ${Math.random()}`)];
      const [calls, handle] = [[...standIn.calls], standIn.handle];
      standIn.handle = numbered;
      await until(
        async () =>
          hitType(await chat(marker, { 'x-bf-cache-key': 'markers' }, 'other', through)) === 'direct',
      );
      Object.assign(standIn, { calls, handle });
    }
  }
  async function prime(...args) {
    const reply = await chat(...args);
    await settled();
    return reply;
  }
  const used = async () => nanoUsd((await gateway.limits('all'))[0].used);

  test('a reply cached through one replica is a free hit on another, and a miss for another key', async () => {
    const first = await prime();
    const before = await used();
    const through = next();
    const hit = await chat({}, {}, 'app', through);
    const id = first.body.extra_fields.cache_debug.cache_id;
    expect(first.body.extra_fields.cache_debug).toEqual({ cache_hit: false, cache_id: id });
    expect(hit.body).toMatchObject({ choices: first.body.choices, usage: USAGE });
    expect(hit.body.extra_fields.cache_debug).toEqual({ cache_hit: true, cache_id: id, hit_type: 'direct' });
    expect([
      hit.body.extra_fields.cost,
      hit.headers['x-bifrost-cost'],
      hit.headers['x-bifrost-cache-id'],
    ]).toEqual([undefined, undefined, id]);
    expect([standIn.calls.length, await used()]).toEqual([1, before]);
    expect(await through.rowOf(hit.headers['x-request-id'])).toMatchObject({
      cost: 0,
      provider: 'p',
      cache: { hit_type: 'direct', saved: 0.00002 },
    });
    expect((await through.api('/api/logs?virtual_key_ids=app')).stats.total_saved).toBe(0.00002);
    expect(await through.metrics()).toMatch(/^weir_cache_hits_total\{.*default\/app.*\} 1$/m);
    expect(hitType(await chat({}, {}, 'other'))).toBe('miss');
    expect((await chat({}, { 'x-bf-cache-key': '' })).headers['x-bifrost-cache-hit']).toBeUndefined();
  });

  test('entries differ by model, tools, system prompt, parameters and cache key, but not by layout', async () => {
    await prime({ temperature: 0 });
    for (const change of [
      { model: 'p/n' },
      { model: 'p/brief' },
      { tools: [{ type: 'function', function: { name: 'f' } }] },
      {
        messages: [
          { role: 'system', content: 'Be brief.' },
          { role: 'user', content: 'Hi' },
        ],
      },
      { temperature: 1 },
      { stream: true },
    ])
      expect([change, hitType(await chat({ temperature: 0, ...change }))]).toEqual([change, 'miss']);
    expect(hitType(await chat({ temperature: 0 }, { 'x-bf-cache-key': 'another' }))).toBe('miss');
    const reordered =
      '{ "temperature": 0, "fallbacks": ["p/n"], "model": "p/m",\n"messages": [ {"role":"user", "content":"Hi"} ] }';
    expect(hitType(await next().chat(tokenOf('app'), reordered, { headers: headersOf() }))).toBe('direct');
  });

  test("a group shares within its namespace, and within each key's own grants", async () => {
    await prime({}, {}, 'twin-a');
    expect(hitType(await chat({}, {}, 'twin-b'))).toBe('direct');
    expect(hitType(await chat({}, {}, 'shop/twin'))).toBe('miss');
    expect((await chat({}, {}, 'twin-barred')).status).toBe(403);
  });

  test('a group does not share Responses, whose ids only their first key could use', async () => {
    const send = (key) =>
      next().send(tokenOf(key), '/v1/responses', { model: 'p/m', input: 'Hi' }, headersOf());
    await send('twin-a');
    await settled();
    expect([hitType(await send('twin-a')), hitType(await send('twin-b'))]).toEqual(['direct', 'miss']);
  });

  test('a group does not share a spoken answer, which only its first key could continue', async () => {
    const choices = [{ message: { role: 'assistant', audio: { id: `audio_${cacheKey}` } } }];
    standIn.handle = (call) => call.json(200, { choices, usage: USAGE });
    await chat({}, {}, 'twin-a');
    standIn.handle = numbered;
    await settled();
    expect(hitType(await chat({}, {}, 'twin-b'))).toBe('miss');
  });

  test('a hit counts as a request, and uses no tokens', async () => {
    await prime({}, {}, 'counted');
    const statuses = await times(5, async () => (await chat({}, {}, 'counted')).status);
    expect(statuses.sort()).toEqual([200, 200, 200, 200, 429]);
    expect((await gateway.limits('counted')).map((limit) => limit.used)).toEqual([5, 15]);
  });

  test.each([
    [
      '/v1/chat/completions',
      { model: 'p/m', stream: true, stream_options: { include_usage: true }, ...asks('Hi') },
    ],
    ['/v1/responses', { model: 'p/m', stream: true, input: 'Hi' }],
    ['/v1/messages', { model: 'p/m', stream: true, max_tokens: 50, top_k: 3, ...asks('Hi') }],
    ['/genai/v1beta/models/p/m:streamGenerateContent', { contents: [{ parts: [{ text: 'Hi' }] }] }],
    ['/bedrock/model/p%2Fm/converse-stream', { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] }],
  ])('a stream of %s replays as the same stream', async (path, body) => {
    const send = () => next().send(tokenOf('app'), path, body, headersOf({ 'x-bf-compat': 'true' }));
    const first = await send();
    await settled();
    const again = await send();
    const plain = ({ text, headers }) => [
      text.replace(/,"extra_fields":.*/g, ''),
      headers['content-type'],
      headers['x-weir-dropped-params'],
    ];
    expect([hitType(again), ...plain(again)]).toEqual(['direct', ...plain(first)]);
    expect(again.text.includes('"cache_hit":true')).toBe(first.text.includes('extra_fields'));
    expect(again.text).not.toContain('total_cost');
  });

  const CALL = { index: 0, id: 'c', type: 'function', function: { name: 'f', arguments: '{}' } };
  test.each([
    ['an error', {}, (call) => call.fail(500)],
    ['a cut stream', { stream: true }, (call) => call.response.writeHead(200).end(OPENING + delta('Hel'))],
    [
      'a call of a tool',
      {},
      (call) => call.json(200, { choices: [{ message: { tool_calls: [CALL] } }], usage: USAGE }),
    ],
    [
      'a streamed call of a tool',
      { stream: true },
      (call) => [
        call.write(event({ choices: [{ index: 0, delta: { tool_calls: [CALL] } }] })),
        call.finish(),
      ],
    ],
    ...['mcp_call', 'server_tool_use'].map((type) => [
      `a tool that the provider ran (${type})`,
      {},
      (call) =>
        call.json(200, { choices: [{ message: { content: 'Sent.', steps: [{ type }] } }], usage: USAGE }),
    ]),
    [
      'an answer that stopped just below the cap of a budget',
      {},
      (call) =>
        call.json(200, { choices: [{ message: { content: 'Hel' }, finish_reason: 'length' }], usage: USAGE }),
      {},
      'poorer',
    ],
    ['a reply past the size limit', {}, (call) => call.answer('x'.repeat(70_000))],
    ['what is asked not to be', {}, numbered, { 'x-bf-cache-no-store': 'true' }],
    [
      'an answer that a budget kept short',
      {},
      (call) =>
        call.answer('Hel', {
          prompt_tokens: 1,
          completion_tokens: call.body.max_tokens ?? call.body.max_completion_tokens,
        }),
      {},
      'poor',
    ],
  ])('%s is not stored', async (_name, body, handle, headers = {}, key = 'app') => {
    standIn.handle = handle;
    await prime(body, headers, key);
    expect(standIn.calls).toHaveLength(1);
    standIn.handle = numbered;
    expect(hitType(await chat(body, {}, key))).toBe('miss');
  });

  test('a stream whose caller left is not stored', async () => {
    standIn.handle = (call) => call.write(OPENING + delta('Hel'));
    const stream = await gateway.openStream(tokenOf('app'), { model: 'p/m' }, { headers: headersOf() });
    stream.hangUp();
    await gateway.recordOf(stream.id);
    standIn.handle = numbered;
    await settled();
    expect(hitType(await chat({ stream: true }))).toBe('miss');
  });

  test('entries expire, and can be purged by id or by key', async () => {
    const [one] = [
      await chat(asks('one')),
      await chat(asks('two')),
      await chat(asks('two'), { 'x-bf-cache-key': 'kept' }),
      await prime(asks('brief'), { 'x-bf-cache-ttl': '1', 'x-bf-cache-key': 'brief' }),
    ];
    const look = async (text, headers = {}) =>
      hitType(await chat(asks(text), { ...headers, 'x-bf-cache-no-store': 'true' }));
    const purge = (path) => next().api(`/api/cache/${path}`, { method: 'DELETE' });
    expect(await purge(`clear/${one.headers['x-bifrost-cache-id']}`)).toEqual({ removed: 1 });
    expect([await look('one'), await look('two')]).toEqual(['miss', 'direct']);
    expect(await purge(`clear-by-key/key%20${cacheKey}`)).toEqual({ removed: 1 });
    expect([await look('two'), await look('two', { 'x-bf-cache-key': 'kept' })]).toEqual(['miss', 'direct']);
    await eventually(async () => expect(await look('brief', { 'x-bf-cache-key': 'brief' })).toBe('miss'));
  });

  test.each([
    ['ttl', 'soon'],
    ['ttl', '0'],
    ['ttl', '31d'],
    ['threshold', '2'],
    ['type', 'fuzzy'],
  ])('x-bf-cache-%s: %s is refused', async (name, value) => {
    expect((await chat({}, { [`x-bf-cache-${name}`]: value })).body.error.param).toBe(`x-bf-cache-${name}`);
  });

  describe('by meaning', () => {
    const both = { 'x-bf-cache-type': '' };
    const look = (body, headers = {}, key = 'app') =>
      chat(body, { ...both, 'x-bf-cache-no-store': 'true', ...headers }, key);
    const found = (body, headers?) =>
      until(async () => look(body, headers).then((reply) => hitType(reply) === 'semantic' && reply));

    test('the nearest question within the threshold is a hit, and its embedding is charged', async () => {
      const before = await used();
      const first = await chat(asks('cats@0'), both);
      expect(await used()).toBe(before + COST_NANO_USD + EMBEDDING_NANO_USD);
      expect(embedder.calls[0].body).toEqual({ model: 'm', input: 'cats@0', dimensions: 256 });
      await found(asks('cats@1'));
      // Through one replica, since two that add to an index at once may lose a question.
      for (const topic of ['cats@40', ...Array.from({ length: 30 }, (_, index) => `topic ${index}`)])
        await chat(asks(topic), both, 'app', gateway);
      await found(asks('topic 29@1'));

      const [spent, through] = [await used(), next()];
      const hit = await chat(asks('cats@15'), both, 'app', through);
      expect(hit.body.choices).toEqual(first.body.choices);
      expect(hit.body.extra_fields.cache_debug).toEqual({
        cache_hit: true,
        cache_id: first.headers['x-bifrost-cache-id'],
        hit_type: 'semantic',
        threshold: 0.9,
        similarity: expect.closeTo(Math.cos(Math.PI / 12), 1),
        provider_used: 'e',
        model_used: 'm',
        input_tokens: 4,
      });
      expect(await used()).toBe(spent + EMBEDDING_NANO_USD);
      const { id } = await through.rowOf(hit.headers['x-request-id']);
      expect((await through.api('/api/logs?objects=embedding&limit=1')).logs).toMatchObject([
        { parent_request_id: id, virtual_key_id: 'default/app', cost: 0.000004 },
      ]);

      expect(hitType(await look(asks('cats@-35')))).toBe('miss');
      expect(hitType(await look(asks('cats@-35'), { 'x-bf-cache-threshold': '0.1' }))).toBe('miss');
      expect(hitType(await look(asks('cats@15'), { 'x-bf-cache-threshold': '0.999' }))).toBe('miss');
      expect(hitType(await look(asks('cats@1'), {}, 'other'))).toBe('miss');
      for (const change of [
        { model: 'p/n' },
        { seed: 1 },
        { messages: [{ role: 'system', content: 'Be rude.' }, ...asks('cats@1').messages] },
      ])
        expect(hitType(await look({ ...asks('cats@1'), ...change }))).toBe('miss');
    });

    test('no embedding is made for an exact hit, a long chat, an image, or a key that may not', async () => {
      await prime(asks('dogs'));
      expect(hitType(await look(asks('dogs')))).toBe('direct');
      await look({
        messages: ['user', 'assistant', 'user', 'assistant', 'user'].map((role) => ({
          role,
          content: 'dogs',
        })),
      });
      await look(
        asks([
          { type: 'text', text: 'dogs' },
          { type: 'image_url', image_url: { url: 'data:image/png;base64,AAAA' } },
        ]),
      );
      await look(
        asks([{ type: 'image_url', text: 'dogs', image_url: { url: 'data:image/png;base64,AAAA' } }]),
      );
      expect((await look(asks('dogs'), {}, 'chat-only')).status).toBe(200);
      expect(embedder.calls.map(({ raw }) => raw)).toEqual([]);
    });
  });
});

describe('on a Redis', () => {
  async function scene(lines, cache = {}, more = {}) {
    const redis = await startRedis({}, lines);
    const gateway = await startGateway(objects, {
      redis: redis.url,
      settings: { cache: { enabled: true, defaultKey: 'all', ...cache }, ledger, ...more },
    });
    const chat = (text, key = 'app') => gateway.chat(tokenOf(key), { model: 'p/m', ...asks(text) });
    return { redis, gateway, chat };
  }
  const statistic = async (redis, name) =>
    Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(await redis.admin.info())[1]);

  test.each([
    ['of any size, it keeps to its setting', [], { maxMegabytes: 1 }],
    ['that evicts, it leaves room for the ledger', ['maxmemory 8mb', 'maxmemory-policy allkeys-lru'], {}],
  ])('%s', async (_name, lines, cache) => {
    const { redis, gateway, chat } = await scene(lines, cache);
    standIn.handle = (call) => call.answer('x'.repeat(100_000));
    for (let index = 0; index < 150; index++) await chat(`question ${index}`);
    expect(await statistic(redis, 'used_memory')).toBeLessThan(5 * 2 ** 20);
    expect([await statistic(redis, 'evicted_keys'), nanoUsd((await gateway.limits('all'))[0].used)]).toEqual([
      0,
      150 * COST_NANO_USD,
    ]);
    expect(hitType(await chat('question 0'))).toBe('miss');
    await until(async () => hitType(await chat('question 149')) === 'direct');
  });

  test('a purge by key reads no reply, and finds a default key in any script', async () => {
    const { redis, gateway, chat } = await scene([], { defaultKey: 'всё' });
    standIn.handle = (call) => call.answer('x'.repeat(100_000));
    await times(10, (index) => until(async () => hitType(await chat(`question ${index}`)) === 'direct'));
    const sent = () => statistic(redis, 'total_net_output_bytes');
    const before = await sent();
    const purged = await gateway.api('/api/cache/clear-by-key/всё', { method: 'DELETE' });
    expect((await sent()) - before).toBeLessThan(100_000);
    expect([purged, hitType(await chat('question 0'))]).toEqual([{ removed: 10 }, 'miss']);
  });

  test("an edit of a Provider's headers leaves its entries behind", async () => {
    const { gateway, chat } = await scene([]);
    await until(async () => hitType(await chat('a')) === 'direct');
    await gateway.apply([
      providerAt('p', standIn.url, { headers: { 'x-adapter': 'legal' } }),
      keyWithToken('app', { providers: [grant('*')] }),
    ]);
    expect(hitType(await chat('a'))).toBe('miss');
  });

  test('a hit that a plugin passes over is no saving', async () => {
    const module = writeTemp(
      'picky.mjs',
      `export default () => ({ name: 'picky', onError: 'fail', modelPost: (ctx, { usage }) => usage ? undefined : { refuse: { message: 'Stale.', fallback: true } } })`,
    );
    const { gateway } = await scene([], {}, { plugins: [{ module }] });
    const { headers } = await until(async () => {
      const reply = await gateway.chat(tokenOf('app'), { model: 'p/m', fallbacks: ['p/n'] });
      return reply.headers['x-bifrost-fallback-index'] && reply;
    });
    const { cost, cache } = await gateway.rowOf(headers['x-request-id']);
    expect([cost, cache]).toEqual([0.00002, undefined]);
  });

  test('that is frozen, damaged or gone, every lookup is a miss', async () => {
    const { redis, gateway, chat } = await scene([], {}, { ledger: { timeout: '300ms' } });
    const { headers } = await until(async () =>
      chat('a', 'other').then((reply) => hitType(reply) === 'direct' && reply),
    );
    await redis.admin.hset('{weir}:v1:records:cache:1:replies', `:${headers['x-bifrost-cache-id']}`, '{"bo');
    const missed = async () =>
      expect(await chat('a', 'other')).toMatchObject({
        status: 200,
        headers: { 'x-bifrost-cache-hit': 'false' },
      });
    await missed();
    redis.process.signal('SIGSTOP');
    await missed();
    await redis.process.stop();
    await missed();
    await gateway.logged('the cache is not working');
  });

  test("plugins see a hit as they saw the first reply, and the cache keeps the provider's own", async () => {
    const edit = `(ctx, { body, data }) => body ? { body: body.replace('Answer', 'Answer!') } : data && { data: data.replace('Answer', 'Answer!') }`;
    const module = writeTemp(
      'edit.mjs',
      `export default () => ({ name: 'edit', onError: 'fail', modelPost: ${edit}, streamChunk: ${edit} })`,
    );
    const { gateway } = await scene([], {}, { plugins: [{ module }] });
    for (const stream of [false, true]) {
      const hit = await until(async () =>
        gateway
          .chat(tokenOf('app'), { model: 'p/m', stream })
          .then((reply) => hitType(reply) === 'direct' && reply),
      );
      expect(hit.text).toMatch(/"Answer! \d+"/);
    }
  });
});

test.each([
  ['Sentinel', startSentinel],
  ['Cluster', startCluster],
])(
  'on Redis %s, replicas share entries and live rows, also after losing their connections',
  async (_name, start) => {
    const redis = await start({ password: 'pass word' });
    const settings = { cache: { ...CACHE, defaultKey: 'all' }, ledger };
    const [here, there] = await times(2, () => startGateway(objects, { redis: redis.url, settings }));
    const { frames } = await watch(here);
    const chat = (through, text, headers = {}) =>
      through.chat(tokenOf('other'), { model: 'p/m', ...asks(text) }, { headers });
    for (const topic of ['cats', 'dogs']) {
      await until(async () => hitType(await chat(here, `${topic}@0`)) === 'direct');
      frames.length = 0;
      const look = () => chat(there, `${topic}@1`, { 'x-bf-cache-no-store': 'true', 'x-request-id': topic });
      await until(
        async () =>
          hitType(await look()) === 'semantic' && frames.some(({ payload }) => payload?.request_id === topic),
      );
      expect(await there.api('/api/cache/clear-by-key/all', { method: 'DELETE' })).toEqual({ removed: 1 });
      for (const { admin } of topic === 'cats' ? (redis.nodes ?? [redis.master]) : [])
        for (const type of ['normal', 'pubsub']) await admin.client('KILL', 'TYPE', type);
    }
    expect(await here.stop('SIGTERM')).toBe(0);
  },
);
