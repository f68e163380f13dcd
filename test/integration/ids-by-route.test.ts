import { fileOf, formOf, png, wav } from '../support/media.ts';
import { startRedis } from '../support/redis.ts';
import { grant, keyWithToken, namespace, providerAt, tokenOf } from '../support/resources.ts';
import { startStandIn, USAGE } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

/** Each route and header that takes an id, with two keys. Ids in a body are in ownership.test.ts. */

/** The stranger has the owner's name, in another namespace. */
const [OWNER, STRANGER] = ['app', 'shop/app'];
const model = 'p/m';
const CHAT = { model, messages: MESSAGES, max_tokens: 10 };
const PREFIXES = [
  '/v1',
  '/v1beta',
  '/openai',
  '/openai/v1',
  '/openai/openai/v1',
  '/anthropic/v1',
  '/genai/v1alpha',
  '/bedrock',
  '/litellm/v1',
  '/langchain/openai',
  '/pydanticai/anthropic/v1',
  '//v1/',
];
const percents = (id) => Buffer.from(id).toString('hex').replace(/../g, '%$&');
const SPELLINGS = [
  percents,
  (id) => percents(percents(id)),
  (id) => id.toUpperCase(),
  (id) => `${id}:p`,
  (id) => `p%2F${id}`,
  (id) => `${id}%20`,
  (id) => `${id}%00`,
  (id) => `${id}%3F`,
  (id) => `${id};a`,
  (id) => `x%2F..%2F${id}`,
];
const ASYNC_BODIES = {
  '/chat/completions': CHAT,
  '/completions': { model, prompt: 'Hi' },
  '/responses': { model, input: 'Hi' },
  '/embeddings': { model, input: 'Hi' },
  '/rerank': { model, query: 'Hi', documents: ['Hi'] },
  '/audio/speech': { model, input: 'Hi', voice: 'a' },
  '/audio/transcriptions': [['file', fileOf(wav(1))]],
  '/audio/translations': [['file', fileOf(wav(1))]],
  '/images/generations': { model, prompt: 'Hi' },
  '/images/edits': { model, prompt: 'Hi', images: [{ image_url: 'data:image/png;base64,AA==' }] },
  '/images/variations': [['image', fileOf(png())]],
};

describe.each(['Redis', 'SQLite'])('on %s', (store) => {
  const upstream = storingProvider();
  let standIn;
  let gateway;
  let responses = 0;

  /** `body` is JSON, or the parts of a form. */
  async function send(key, route, body?, headers = {}) {
    const [method, path] = route.split(' ');
    const response = await fetch(gateway.url + path, {
      method,
      headers: { 'x-bf-vk': tokenOf(key), ...headers },
      body: Array.isArray(body) ? formOf(body) : JSON.stringify(body),
    });
    return { status: response.status, headers: response.headers, text: await response.text() };
  }
  async function made(...request) {
    const { status, text } = await send(OWNER, ...request);
    expect([status < 300, text]).toEqual([true, text]);
    return JSON.parse(text).id;
  }
  /** What the stranger learns, but for the id that it has sent itself. */
  async function seenByStranger(...request) {
    const { status, text } = await send(STRANGER, ...request);
    return { status, text: text.replace(/\\".*\\"/, 'ID').replace(/,"extra_fields".*/, '') };
  }
  /** The job watcher looks at open batches and videos on its own, and sends no such header. */
  const MARK = { 'x-bf-eh-x-caller': 'stranger' };
  const strangersCalls = () => standIn.calls.filter(({ headers }) => headers['x-caller']);

  const upload = (purpose, text) =>
    made('POST /v1/files?provider=p', [
      ['purpose', purpose],
      ['file', new File([text], 'a.txt')],
    ]);
  const batch = () =>
    made('POST /v1/batches', {
      endpoint: '/v1/chat/completions',
      requests: [{ custom_id: 'a', body: CHAT }],
    });
  async function endedBatch() {
    const id = await batch();
    const output = upstream.completeBatch(id, USAGE);
    await made(`GET /v1/batches/${id}`);
    return { id, output };
  }
  const MAKE = {
    file: () => upload('user_data', 'private'),
    "batch's input": async () => upstream.things.get(await batch()).object.input_file_id,
    "batch's output": async () => (await endedBatch()).output,
    batch,
    'ended batch': async () => (await endedBatch()).id,
    video: () => made('POST /v1/videos', { model, prompt: 'Hi' }),
    response: () => made('POST /v1/responses', { model, input: 'Hi' }),
  };

  beforeAll(async () => {
    standIn = await startStandIn((call) => {
      if (!call.path.startsWith('/v1/responses')) return upstream.handle(call);
      const usage = { input_tokens: 1, output_tokens: 1 };
      call.json(200, { id: `resp_${++responses}`, output: [], usage });
    });
    const spec = { providers: [grant('*')], billing: true };

    gateway = await startGateway(
      [
        providerAt('p', standIn.url, { type: 'openai', allowedNamespaces: ['shop'] }),
        keyWithToken(OWNER, spec),
        namespace('shop', { 'weir.dev/team': 'shop' }),
        keyWithToken(STRANGER, spec),
      ],
      {
        redis: store === 'Redis' ? (await startRedis()).url : undefined,
        env: { WEIR_ADMIN_USERNAME: 'admin', WEIR_ADMIN_PASSWORD: 'right' },
        settings: {
          ledger: { timeout: '20s' },
          jobs: { pollInterval: '1s' },
          cache: { enabled: true },
          compat: { convertTextToChat: true },
          requests: { forwardHeaders: ['x-caller'] },
        },
      },
    );
  });

  beforeEach(() => {
    standIn.calls.length = 0;
  });

  test.each(
    [
      ['file', 'GET /files/ID'],
      ['file', 'GET /files/ID/content'],
      ['file', 'DELETE /files/ID'],
      ["batch's input", 'GET /files/ID/content'],
      ["batch's output", 'GET /files/ID'],
      ["batch's output", 'GET /files/ID/content'],
      ["batch's output", 'DELETE /files/ID'],
      ['batch', 'GET /batches/ID'],
      ['batch', 'POST /batches/ID/cancel'],
      ['ended batch', 'GET /batches/ID/results'],
      ['video', 'GET /videos/ID'],
      ['video', 'GET /videos/ID/content'],
      ['video', 'POST /videos/ID/remix', { prompt: 'Hi' }],
      ['video', 'POST /videos/ID/remix', [['prompt', 'Hi']]],
      ['video', 'DELETE /videos/ID'],
      ['response', 'GET /responses/ID'],
      ['response', 'GET /responses/ID/input_items'],
      ['response', 'POST /responses/ID/cancel'],
      ['response', 'DELETE /responses/ID'],
    ].map(([thing, route, body]) => ({ thing, route, body })),
  )("another key's $thing does not exist at $route", async ({ thing, route, body }) => {
    const id = await MAKE[thing]();
    const at = (prefix, spelled) => route.replace(' ', ` ${prefix}`).replace('ID', spelled);
    const unknown = await seenByStranger(at('/v1', `${id}0000`), body, MARK);
    expect(unknown).toEqual({ status: 404, text: expect.stringContaining('not_found_error') });
    const tries = [
      ...PREFIXES.map((prefix) => at(prefix, id)),
      ...SPELLINGS.map((spell) => at('/v1', spell(id))),
      `${at('/v1', id)}/?provider=p`,
    ];
    for (const each of tries)
      expect([each, await seenByStranger(each, body, { ...MARK, 'x-bf-api-key': 'p' })]).toEqual([
        each,
        unknown,
      ]);
    expect(strangersCalls()).toEqual([]);

    const owners = route.startsWith('DELETE')
      ? [at('/openai', percents(id))]
      : [...PREFIXES.map((prefix) => at(prefix, id)), at('/v1', percents(id))];
    for (const each of owners) expect([each, (await send(OWNER, each, body)).status]).toEqual([each, 200]);
  });

  test("the stranger's mark does reach the provider with a call that is allowed", async () => {
    await send(STRANGER, 'POST /v1/responses', { model, input: 'Hi' }, MARK);
    expect(strangersCalls()).toHaveLength(1);
  });

  test('an id opens no route of another kind, even for its owner', async () => {
    const routes = { file: 'files', batch: 'batches', video: 'videos', response: 'responses' };
    for (const thing of Object.keys(routes)) {
      const id = await MAKE[thing]();
      for (const [kind, path] of Object.entries(routes))
        expect((await send(OWNER, `GET /v1/${path}/${id}`)).status).toBe(kind === thing ? 200 : 404);
    }
  });

  test.each([
    ['file', '/files'],
    ['batch', '/batches'],
    ['video', '/videos'],
  ])("another key's %s is neither in %s nor a place in it", async (thing, path) => {
    const id = await MAKE[thing]();
    for (const prefix of PREFIXES) {
      expect(JSON.parse((await send(STRANGER, `GET ${prefix}${path}`)).text).data).toEqual([]);
      expect((await send(OWNER, `GET ${prefix}${path}`)).text).toContain(`"${id}"`);
    }
    const after = (cursor) => `GET /v1${path}?after=${cursor}`;
    expect(await seenByStranger(after(id))).toEqual({ ...(await seenByStranger(after('x'))), status: 400 });
    expect((await send(OWNER, after(id))).status).toBe(200);
  });

  async function expectPolledByOwnerOnly(id, poll) {
    await until(async () => (await send(OWNER, ...poll(id))).status !== 202);
    expect((await send(OWNER, ...poll(id))).status).toBe(200);
    const pollAsStranger = (each) => {
      const [route, body, headers] = poll(each);
      return seenByStranger(route, body, { ...headers, ...MARK });
    };
    expect(await pollAsStranger(id)).toEqual({ ...(await pollAsStranger('0')), status: 404 });
    expect(strangersCalls()).toEqual([]);
  }

  test.each(Object.entries(ASYNC_BODIES))("another key's result is not at /async%s", async (path, body) => {
    const id = await made(`POST /v1/async${path}`, Array.isArray(body) ? [['model', model], ...body] : body);
    for (const prefix of PREFIXES)
      await expectPolledByOwnerOnly(id, (each) => [`GET ${prefix}/async${path}/${each}`]);
  });

  test.each([...Object.entries(ASYNC_BODIES).slice(0, 3), ['/messages', CHAT]])(
    "x-bf-async-id at %s gives no other key's result",
    async (path, body) => {
      const id = await made(`POST /v1${path}`, body, { 'x-bf-async': 'true' });
      for (const prefix of PREFIXES)
        await expectPolledByOwnerOnly(id, (each) => [
          `POST ${prefix}${path}`,
          body,
          { 'x-bf-async-id': each },
        ]);
    },
  );

  test("another key's request has no cost, and its id cannot be taken over", async () => {
    const id = (await send(OWNER, 'POST /v1/chat/completions', CHAT)).headers.get('inference-id');
    const costs = async (key) => (await send(key, 'POST /v1/billing', { requestIds: [id] })).text;
    const own = await costs(OWNER);
    expect(own).toContain(id);
    await send(STRANGER, 'POST /v1/responses', { model, input: 'Hi' }, { 'x-request-id': id });
    expect([await costs(STRANGER), await costs(OWNER)]).toEqual(['{"requests":[]}', own]);
  });

  test("another key's x-bf-cache-key finds nothing, and a token opens no admin route", async () => {
    const ask = (key) => send(key, 'POST /v1/chat/completions', CHAT, { 'x-bf-cache-key': 'k' });
    const isHit = async (key) => (await ask(key)).headers.get('x-bifrost-cache-hit') === 'true';
    await until(() => isHit(OWNER));
    expect(await isHit(STRANGER)).toBe(false);

    const { headers } = await ask(OWNER);
    for (const route of [
      `GET /api/logs/${headers.get('inference-id')}`,
      `DELETE /api/cache/clear/${headers.get('x-bifrost-cache-id')}`,
      'DELETE /api/cache/clear-by-key/k',
    ]) {
      const { status } = await send(STRANGER, route, undefined, {
        authorization: `Bearer ${tokenOf(STRANGER)}`,
      });
      expect([route, status]).toEqual([route, 401]);
    }
    expect(await isHit(OWNER)).toBe(true);
  });
});
