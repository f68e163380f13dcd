import { failure, fileOf } from '../support/media.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, MODEL, providerAt } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, gate, times, until } from '../support/wait.ts';
import { MESSAGES } from '../support/weir.ts';

const upstream = storingProvider();
const REQUESTS = [{ custom_id: 'a', body: { model: 'p/m', messages: MESSAGES, max_tokens: 100 } }];
let standIn;
let weir;
let openai;
let before;

beforeAll(async () => {
  standIn = await startStandIn();
  const objects = [
    providerAt('p', standIn.url, { models: [MODEL, { name: 'free', price: { input: 0, output: 0 } }] }),
    keyWithToken('app', { providers: [grant('*')] }),
    budget('all', { target: {}, limits: [{ usd: 10, per: '30d' }] }),
  ];
  weir = await startReplicas(objects, { settings: { jobs: { pollInterval: '100ms' } } });
  openai = weir.sdk();
});
beforeEach(async () => {
  standIn.handle = upstream.handle;
  before = await weir.money('all');
});

const startBatch = () => openai.batches.create({ endpoint: '/v1/chat/completions', requests: REQUESTS });
const expectCharge = (nanoUsd) =>
  eventually(async () => expect(await weir.money('all')).toEqual({ used: before.used + nanoUsd, held: 0 }));

test("deleting a batch's output waits until it has been read for the charge", async () => {
  const { id } = await startBatch();
  const [reading, go] = [gate(), gate()];
  standIn.handle = async (call) => {
    if (call.path.endsWith('/content')) {
      reading.open();
      await go.opened;
    }
    return upstream.handle(call);
  };
  const outputId = upstream.completeBatch(id, { prompt_tokens: 10, completion_tokens: 50 });
  await reading.opened;
  const refused = await failure(openai.files.delete(outputId));
  const deleting = failure(openai.files.delete(outputId));
  go.open();
  await expectCharge(110_000);
  await deleting;
  expect([refused.status, upstream.things.has(outputId)]).toEqual([409, false]);
});

test('a price for tokens does not make a video free, unless it is 0', async () => {
  expect((await failure(openai.videos.create({ model: 'p/m', prompt: 'p' }))).code).toBe('model_unpriced');
  expect((await openai.videos.create({ model: 'p/free', prompt: 'p' })).status).toBe('queued');
});

test('a carriage return hides no request inside a line', async () => {
  const line = (model) =>
    JSON.stringify({ ...REQUESTS[0], url: '/v1/chat/completions', body: { ...REQUESTS[0].body, model } });
  const text = `{"hidden":\r${line('dear')}\r,${line('m').slice(1)}\n`;
  expect(await failure(openai.files.create({ file: fileOf(text), purpose: 'batch' }))).toMatchObject({
    status: 400,
    message: expect.stringContaining('Line 1: It is not valid JSON'),
  });
});

test.each([
  ['freezes', () => weir.redis.process.signal('SIGSTOP'), () => weir.redis.process.signal('SIGCONT')],
  [
    'refuses writes',
    () => weir.redis.admin.config('SET', 'min-replicas-to-write', 1),
    () => weir.redis.admin.config('SET', 'min-replicas-to-write', 0),
  ],
])(
  'a batch that is made while Redis %s is found and charged once afterwards',
  async (_name, fault, repair) => {
    standIn.handle = async (call) => {
      if (call.path === '/v1/batches') await fault();
      return upstream.handle(call);
    };
    const { status, message } = await failure(startBatch());
    await repair();
    const id = [...upstream.things.keys()].at(-1);
    expect([status, message]).toEqual([503, expect.stringContaining(id)]);
    await until(async () => (await times(2, () => openai.batches.retrieve(id))).length);
    upstream.completeBatch(id, USAGE);
    await expectCharge(COST_NANO_USD);
  },
);
