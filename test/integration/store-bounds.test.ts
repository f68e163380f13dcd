import { connectRedis, firstConnection, parseRedisUrl } from '../../clients/redis.ts';
import { collectionKeys, stateKey } from '../../crds/ledger-layout.ts';
import { memoryCacheStore } from '../../gateway/features/cache/memory-store.ts';
import { embeddedOwnerStore } from '../../gateway/stores/embedded-owners.ts';
import { embeddedRecords } from '../../gateway/stores/embedded-records.ts';
import { digestOf, ownerEntry } from '../../gateway/stores/owner-store.ts';
import { redisOwnerStore } from '../../gateway/stores/redis-owners.ts';
import { redisRecords } from '../../gateway/stores/redis-records.ts';
import { failure, fileOf } from '../support/media.ts';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, MODEL, providerAt, tokenOf } from '../support/resources.ts';
import { onCleanup, tempDir } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

let redis;
beforeAll(async () => {
  redis = connectRedis(parseRedisUrl((await startRedis()).url));
  onCleanup(() => redis.disconnect());
  await firstConnection(redis);
});

const range = (count) => Array.from({ length: count }, (_, index) => index);
/** Counts as 1,000 bytes. */
const TEXT = 'x'.repeat(700);

describe.each([
  ['Redis', () => redisRecords(redis)],
  ['SQLite', () => embeddedRecords(tempDir())],
  ['memory', memoryCacheStore],
])('a collection that keys share, in %s', (_name, open) => {
  test('the largest share loses its oldest, and records without one count as one', async () => {
    const store = open();
    const put = (id, share?, text = TEXT) => store.put('c', id, text, { collectionBytes: 10_000, share });
    const kept = async (ids) => (await store.get('c', ids)).map(Boolean);
    for (const index of range(8)) await put(`old ${index}`);
    for (const index of range(2)) await put(`quiet ${index}`, 'quiet');
    for (const index of range(30)) await put(`loud ${index}`, 'loud');
    expect(await kept(['old 3', 'old 4', 'loud 25', 'loud 26'])).toEqual([false, true, false, true]);
    await put('huge', 'loud', TEXT.repeat(20));
    expect(await kept(['quiet 0', 'quiet 1', 'old 4', 'huge'])).toEqual([true, true, true, false]);
  });
});

test('a share forgets a record that a gateway of the first release has dropped', async () => {
  const store = redisRecords(redis);
  for (const id of ['a', 'b']) await store.put('mixed', id, TEXT, { share: 'app' });
  const [records, places, expiries] = collectionKeys('mixed');
  await redis
    .multi()
    .hdel(records, ':a')
    .hincrby(records, 'bytes', -1000)
    .zrem(places, 'a')
    .zrem(expiries, 'a')
    .exec();
  expect([await store.bytes('mixed', 'app'), await store.bytes('mixed')]).toEqual([1000, 1000]);
});

describe.each([
  ['Redis', () => redisOwnerStore(redis)],
  ['SQLite', () => embeddedOwnerStore(tempDir())],
])('owners in %s', (_name, open) => {
  test("a key loses only its own oldest, and not what has become another's", async () => {
    const store = open();
    function remember(virtualKey, id, isFirstUse = false) {
      const entry = ownerEntry(
        { kind: 'item', id },
        { virtualKey, provider: 'p', key: 'k', model: 'm' },
        isFirstUse,
      );
      return store.remember([entry], { virtualKey, isFirstUse, lifetimeMs: 3_600_000, mostBytes: 1000 });
    }
    await remember('loud', 'taken', true);
    await remember('quiet', 'taken');
    for (const index of range(9)) await remember('loud', `made ${index}`);
    for (const index of range(9)) await remember('loud', `used ${index}`, true);
    const owners = await store.owners(['taken', 'made 5', 'made 6', 'used 5', 'used 6']);
    expect(owners.map((owner) => owner?.virtualKey)).toEqual(['quiet', undefined, 'loud', undefined, 'loud']);
  });
});

describe('through a gateway', () => {
  async function scene(handle, settings = {}, lines = []) {
    const [store, standIn] = [await startRedis({}, lines), await startStandIn(handle)];
    const gateway = await startGateway(
      [
        providerAt('p', standIn.url, {
          type: 'openai',
          models: [MODEL, { name: 'video', price: { second: 0.01 } }],
        }),
        ['loud', 'quiet'].map((name) => keyWithToken(name, { providers: [grant('*')] })),
        budget('all', { target: {}, limits: [{ usd: 1000, per: '30d' }] }),
      ],
      { redis: store.url, settings: { ledger: { timeout: '20s' }, ...settings } },
    );
    const send = (key, path, body?, headers = {}) =>
      gateway.send(tokenOf(key), path, body && { model: 'p/m', ...body }, headers, body ? 'POST' : 'GET');
    return { store, gateway, send };
  }

  test("a key that fills all it can leaves a small Redis working, with a neighbour's things in it", async () => {
    let made = 0;
    const { store, send } = await scene(
      (call) => {
        if (!call.path.includes('/responses')) return call.answer('x'.repeat(call.body.seed ?? 1));
        const output = range(call.body.top_logprobs ?? 0).map(() => ({ type: 'other', id: `it_${++made}` }));
        call.json(200, { id: `resp_${++made}`, output, usage: { input_tokens: 1, output_tokens: 1 } });
      },
      { cache: { enabled: true } },
      ['maxmemory 16mb'],
    );
    async function finished(key, seed) {
      const { id } = (await send(key, '/v1/async/chat/completions', { messages: MESSAGES, seed })).body;
      const poll = () => send(key, `/v1/async/chat/completions/${id}`);
      await until(async () => (await poll()).status === 200);
      return poll;
    }
    const cached = async (key, seed) =>
      (await send(key, '/v1/chat/completions', { messages: MESSAGES, seed }, { 'x-bf-cache-key': 'k' }))
        .headers['x-bifrost-cache-hit'];
    const response = (await send('quiet', '/v1/responses', { input: 'Hi' })).body;
    const poll = await finished('quiet', 1);
    await until(async () => (await cached('quiet', 1)) === 'true');

    for (const index of range(20)) await cached('loud', 400_000 + index);
    for (const index of range(20)) {
      await finished('loud', 1_000_000);
      const tools = range(5000).map((each) => ({ type: 'memory', container: `c${index}_${each}` }));
      expect((await send('loud', '/v1/responses', { input: 'Hi', tools, top_logprobs: 5000 })).status).toBe(
        200,
      );
    }
    expect((await (await finished('loud', 5_000_000))()).body.status_code).toBe(413);

    expect(await store.admin.dbsize()).toBeLessThan(5000);
    expect([(await poll()).body.status, await cached('quiet', 1)]).toEqual(['completed', 'true']);
    expect((await send('quiet', '/v1/responses', { previous_response_id: response.id })).status).toBe(200);
  });

  test('an owner that the first release stored has no kind, and still opens', async () => {
    const { store, send } = await scene((call) => call.json(200, { id: 'resp_old', output: [] }));
    await send('quiet', '/v1/responses', { input: 'Hi' });
    const key = stateKey(digestOf('resp_old'));
    await store.admin.set(key, JSON.stringify(JSON.parse(await store.admin.get(key)).slice(0, 4)));
    const statuses = ['quiet', 'loud'].map(async (key) => (await send(key, '/v1/responses/resp_old')).status);
    expect(await Promise.all(statuses)).toEqual([200, 404]);
  });

  test('files and unfinished jobs are refused at the bound, for that key alone', async () => {
    const upstream = storingProvider();
    const settings = { requests: { maxStoredMegabytesPerKey: 0.002 }, jobs: { pollInterval: '10m' } };
    const { gateway } = await scene(upstream.handle, settings);
    const [loud, quiet] = ['loud', 'quiet'].map((name) => gateway.sdk(tokenOf(name)));
    const makers = [
      (client) => client.files.create({ file: fileOf('a'), purpose: 'user_data' }),
      (client) => client.videos.create({ model: 'p/video', prompt: 'A river' }),
    ];
    for (const make of makers) {
      for (const _ of range(8)) await make(loud).catch(() => {});
      expect(await failure(make(loud))).toMatchObject({ status: 429, code: 'storage_limited' });
      await make(quiet);
    }
    const files = (await loud.files.list()).data;
    expect(files.at(-1).id).toBe('file-1');
    for (const { id } of files) await loud.files.delete(id);
    await makers[0](loud);
  });
});
