import { awkward, bytesOf, collect, failure, fileOf, formOf, png } from '../support/media.ts';
import { startReplicas } from '../support/replicas.ts';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  providerAt,
  tokenOf,
} from '../support/resources.ts';
import { startStandIn, USAGE } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, gate, times, until } from '../support/wait.ts';
import { MESSAGES, nanoUsd, startGateway } from '../support/weir.ts';

const upstream = storingProvider();
const KEYS = ['app', 'other', 'pager', 'poor', 'lapsed'];
/** USAGE at half of gpt-4o-mini's $0.15 and $0.60. */
const LINE_COST = 2250;
let standIn;
let weir;
let openai;

const objects = (lapsedModels = ['*'], fast = 'gpt-4o-mini') => [
  provider('openai', { type: 'openai', baseUrl: standIn.url, models: [{ name: 'fast', upstream: fast }] }),
  ['a', 'b', 'c'].map((name) => keyWithCredential(name, { provider: 'openai' })),
  providerAt('own', standIn.url, {
    models: [{ name: 'endless', price: { input: 1, output: 2, batchShare: 0.25 } }],
  }),
  providerAt('anthropic', standIn.url, { type: 'anthropic' }),
  KEYS.map((name) =>
    keyWithToken(name, {
      billing: true,
      providers: [grant('*', { models: name === 'lapsed' ? lapsedModels : ['*'], blockedModels: ['o1'] })],
    }),
  ),
  budget('all', {
    target: {},
    limits: [{ usd: 1000, per: '30d' }, { tokens: 1e9, per: '30d' }, { concurrent: 50 }],
  }),
  budget('poor', { target: { virtualKey: 'poor' }, limits: [{ usd: 0.012, per: '30d' }] }),
];

beforeAll(async () => {
  standIn = await startStandIn();
  weir = await startReplicas(objects(), {
    settings: { jobs: { pollInterval: '100ms' }, ledger: { holdLifetime: '1s' } },
  });
  openai = weir.sdk();
});
beforeEach(() => {
  standIn.handle = upstream.handle;
});

const upload = (client, bytes = awkward(10), purpose = 'user_data', options?) =>
  client.files.create({ file: fileOf(bytes, '北 京.bin'), purpose }, options);
const idsOf = async (pages) => (await collect(pages)).map(({ id }) => id);
const line = (custom_id, body = {}, url = '/v1/chat/completions') => ({
  custom_id,
  method: 'POST',
  url,
  body: { model: 'openai/fast', messages: MESSAGES, max_tokens: 100, ...body },
});
const jsonl = (lines) => lines.map((item) => `${JSON.stringify(item)}\n`).join('');
const batchOf = (client, input_file_id) =>
  client.batches.create({ input_file_id, endpoint: '/v1/chat/completions', completion_window: '24h' });
const startBatch = async (lines, client = openai) =>
  batchOf(client, (await upload(client, Buffer.from(jsonl(lines)), 'batch')).id);
const lookedAt = (id) => standIn.calls.filter(({ path }) => path.endsWith(`/${id}`)).length;

/** Waits until the job's hold has gone, and gives what the Budget has used since `before`. */
async function settled(before) {
  await eventually(async () => expect((await weir.money('all')).held).toBe(before.held));
  return (await weir.money('all')).used - before.used;
}

describe('files', () => {
  test('go up and come back byte for byte, through either replica and the key that took them', async () => {
    for (const key of ['a', 'b', 'c']) {
      const bytes = awkward(300_000);
      const { id } = await upload(openai, bytes, 'user_data', { headers: { 'x-bf-api-key': key } });
      expect(await openai.files.retrieve(id)).toMatchObject({ filename: '北 京.bin', bytes: bytes.length });
      expect((await bytesOf(await openai.files.content(id))).equals(bytes)).toBe(true);
      await openai.chat.completions.create({
        model: 'openai/fast',
        messages: [{ role: 'user', content: [{ type: 'file', file: { file_id: id } }] }],
      });
      expect(standIn.calls.at(-1).credential).toBe(`credential-of-${key}`);
      expect(await openai.files.delete(id)).toMatchObject({ deleted: true });
      expect([upstream.things.has(id), (await failure(openai.files.retrieve(id))).status]).toEqual([
        false,
        404,
      ]);
    }
  });

  test("are out of another key's reach", async () => {
    const { id } = await upload(openai, Buffer.from(jsonl([line('a')])), 'batch');
    const other = weir.sdk('other');
    const calls = standIn.calls.length;
    const tries = [
      other.files.retrieve(id),
      other.files.content(id),
      other.files.delete(id),
      batchOf(other, id),
      other.chat.completions.create({
        model: 'openai/fast',
        messages: [{ role: 'user', content: [{ type: 'file', file: { file_id: id } }] }],
      }),
      other.responses.create({
        model: 'openai/fast',
        input: [{ role: 'user', content: [{ type: 'input_file', file_id: id }] }],
      }),
      other.responses.create({
        model: 'openai/fast',
        input: 'Hi',
        tools: [{ type: 'code_interpreter', container: { type: 'auto', file_ids: [id] } }],
      }),
      other.responses.create({
        model: 'openai/fast',
        prompt: { id: 'pmpt_1', variables: { paper: { type: 'input_file', file_id: id } } },
      }),
      other.images.edit({
        model: 'openai/dall-e-2',
        prompt: 'p',
        image: fileOf(png()),
        images: [{ file_id: id }],
      }),
      other.post('/videos', {
        body: {
          model: 'openai/sora-2',
          prompt: 'p',
          input_reference: `data:image/png;base64,${png().toString('base64')}`,
          'input_reference[file_id]': id,
        },
      }),
      other.videos.create({ model: 'openai/sora-2', prompt: 'p', input_reference: { file_id: id } }),
      startBatch(
        [line('a', { messages: [{ role: 'user', content: [{ type: 'file', file: { file_id: id } }] }] })],
        other,
      ),
    ];
    expect((await Promise.all(tries.map(failure))).map(({ status, message }) => [status, message])).toEqual(
      tries.map(() => [404, expect.stringContaining('no file')]),
    );
    expect([await idsOf(other.files.list()), standIn.calls.length]).toEqual([[], calls]);
  });

  test('are listed in pages, even while they are deleted, and all go to one provider key', async () => {
    const pager = weir.sdk('pager');
    const ids = [];
    for (let index = 0; index < 7; index++)
      ids.push((await upload(pager, undefined, index % 2 ? 'vision' : 'assistants')).id);
    expect(new Set(ids.map((id) => upstream.things.get(id).credential)).size).toBe(1);
    expect(await idsOf(pager.files.list({ limit: 2 }))).toEqual(ids.toReversed());
    expect(await idsOf(pager.files.list({ limit: 2, order: 'asc', purpose: 'vision' }))).toEqual([
      ids[1],
      ids[3],
      ids[5],
    ]);
    upstream.things.delete(ids[0]);
    for await (const { id } of pager.files.list({ limit: 3 })) await pager.files.delete(id);
    expect(await idsOf(pager.files.list())).toEqual([]);
    expect((await failure(pager.files.list({ after: 'file-0' }))).status).toBe(400);
  });

  test('go to the provider that is named, whatever the order of the form', async () => {
    const body = formOf([
      ['file', awkward(10)],
      ['provider', 'own'],
      ['purpose', 'user_data'],
      ['filename', 'named.txt'],
    ]);
    expect(await (await weir.fetch('/v1/files', { body })).json()).toMatchObject({
      filename: 'named.txt',
      extra_fields: { provider: 'own' },
    });
    const refused = await failure(upload(openai, undefined, 'vision', { query: { provider: 'anthropic' } }));
    expect(refused.message).toContain('"anthropic" has no files API');
  });
});

describe('batches', () => {
  test('hold their worst case, and are charged once at batch prices although nobody polls', async () => {
    const before = await weir.money('all');
    const [, tokensBefore] = await weir.gateways[0].limits('all');
    const { data: batch, response } = await batchOf(
      openai,
      (await upload(openai, Buffer.from(jsonl([line('a'), line('b'), line('fail')])), 'batch')).id,
    ).withResponse();
    expect(upstream.linesOf(batch.id)).toEqual(
      ['a', 'b', 'fail'].map((id) => line(id, { model: 'gpt-4o-mini' })),
    );
    // Longer than an ordinary hold lives.
    await until(() => lookedAt(batch.id) > 15);
    const [usd, , concurrent] = await weir.gateways[0].limits('all');
    expect([nanoUsd(usd.held) > 300 * 300, concurrent.held]).toEqual([true, 0]);

    const outputId = upstream.completeBatch(batch.id, USAGE);
    expect(await settled(before)).toBe(2 * LINE_COST);
    await until(() => weir.logs('job charged').length > 0);
    await times(4, () => openai.batches.retrieve(batch.id));
    expect(await openai.files.list({ purpose: 'batch_output' })).toMatchObject({
      data: [{ id: outputId, filename: 'output.jsonl' }],
    });
    expect(
      (await bytesOf(await openai.files.content(outputId))).equals(upstream.things.get(outputId).content),
    ).toBe(true);
    const { results } = await (await weir.fetch(`/v1/batches/${batch.id}/results`)).json();
    expect(results).toMatchObject([
      { custom_id: 'a', response: { body: { text: '北' } } },
      { custom_id: 'b' },
      { custom_id: 'fail' },
    ]);

    const requestId = response.headers.get('inference-id');
    expect(
      await (await weir.fetch('/v1/billing', { body: JSON.stringify({ requestIds: [requestId] }) })).json(),
    ).toEqual({
      requests: [{ requestId, costNanoUsd: 2 * LINE_COST }],
    });
    expect([await settled(before), weir.logs('job charged').length]).toEqual([2 * LINE_COST, 1]);
    expect((await weir.gateways[0].limits('all'))[1]).toMatchObject({
      used: tokensBefore.used + 30,
      held: 0,
    });
  });

  test('can be inline, listed and cancelled, by their own key only', async () => {
    const before = await weir.money('all');
    const requests = [
      { custom_id: 'a', body: { input: 'x' } },
      { custom_id: 'b', params: { input: 'y' } },
    ];
    const { id } = await openai.batches.create({
      endpoint: '/v1/embeddings',
      model: 'openai/text-embedding-3-small',
      requests,
      metadata: { a: 'b' },
    });
    expect(upstream.linesOf(id)[1]).toEqual({
      custom_id: 'b',
      method: 'POST',
      url: '/v1/embeddings',
      body: { input: 'y', model: 'text-embedding-3-small' },
    });
    expect((await openai.batches.list({ limit: 1 })).data).toMatchObject([
      { id, metadata: { a: 'b' }, completion_window: '24h' },
    ]);
    expect((await weir.fetch(`/v1/batches/${id}/results`)).status).toBe(409);
    const other = weir.sdk('other');
    expect([(await failure(other.batches.cancel(id))).status, await idsOf(other.batches.list())]).toEqual([
      404,
      [],
    ]);
    expect((await openai.batches.cancel(id)).status).toBe('cancelled');
    expect(await settled(before)).toBe(0);
  });

  test('are no way round a budget', async () => {
    const poor = weir.sdk('poor');
    const before = await weir.money('all');
    const dear = (count) =>
      Array.from({ length: count }, (_, index) => line(`l${index}`, { max_tokens: undefined }));
    // Each line may write 16,384 tokens, for half a cent.
    expect((await failure(startBatch(dear(3), poor))).code).toBe('budget_exceeded');
    const { id } = await startBatch(dear(2), poor);
    expect((await failure(startBatch(dear(1), poor))).code).toBe('rate_limited');
    const outputId = upstream.completeBatch(id, { prompt_tokens: 0, completion_tokens: 30_000 });
    expect(await settled(before)).toBe(18_000_000);
    expect((await poor.files.content(outputId)).status).toBe(200);

    const endless = await failure(startBatch([line('a', { model: 'own/endless', max_tokens: undefined })]));
    expect(endless.message).toContain('Give each line a cap');
  });

  test("are no way round a key's model list, even one that changes after the upload", async () => {
    expect((await failure(startBatch([line('a', { model: 'openai/o1' })]))).code).toBe('model_blocked');
    const lapsed = weir.sdk('lapsed');
    const [early, aliased] = await Promise.all(
      [lapsed, openai].map((client) => upload(client, Buffer.from(jsonl([line('a')])), 'batch')),
    );
    await Promise.all(weir.gateways.map((gateway) => gateway.apply(objects(['gpt-4.1'], 'gpt-4.1-nano'))));
    expect((await failure(batchOf(lapsed, early.id))).code).toBe('model_blocked');
    expect((await failure(batchOf(openai, aliased.id))).message).toContain('another model');
    await Promise.all(weir.gateways.map((gateway) => gateway.apply(objects())));
    const disguised = await upload(openai, Buffer.from(jsonl([line('a', { model: 'o1' })])), 'user_data');
    expect((await failure(batchOf(openai, disguised.id))).message).toContain('have not been checked');
  });

  test.each([
    [jsonl([line('a'), line('b', { model: 'openai/o1' })]), 'Line 2: body.model: A batch has one model'],
    [
      jsonl([line('a')]).replace('"body":', '"body":{"model":"o1"},"body":'),
      'Line 1: body: The field appears twice',
    ],
    [jsonl([line('a')]).replace('"model":', '"Model":"o1","model":'), 'Write it as "model"'],
    [`${jsonl([line('a')])}\n{"custom_id":`, 'Line 3: It is not valid JSON'],
    [jsonl([line('a', {}, '/v1/fine_tuning/jobs')]), 'url: Write one of'],
    [jsonl([line('a', { stream: true })]), 'cannot stream'],
    [jsonl([line('a', { messages: undefined })]), 'messages: Missing'],
    ['\n\n', 'holds no request'],
    [Buffer.from([0x7b, 0xe9, 0x7d]), 'not text in UTF-8'],
  ])('refuse bad lines %#', async (text, cause) => {
    expect(await failure(upload(openai, Buffer.from(text), 'batch'))).toMatchObject({
      status: 400,
      message: expect.stringContaining(cause),
    });
  });

  const clean = jsonl(['北', 'b'].map((id) => line(id, { model: 'gpt-4o-mini' })));
  test.each([
    ['as it is', Buffer.from(clean)],
    ['with a byte-order mark and CRLF', Buffer.from(`\ufeff${clean.replaceAll('\n', '\r\n')}`)],
    ['with bare carriage returns', Buffer.from(clean.replaceAll('\n', '\r'))],
    ['in UTF-16', Buffer.from(`\ufeff${clean}`, 'utf16le')],
    ['in big-endian UTF-16', Buffer.from(`\ufeff${clean}`, 'utf16le').swap16()],
    ['with blank lines', Buffer.from(`\n${clean} \n`)],
  ])('read a file %s', async (_name, bytes) => {
    const { id } = await upload(openai, bytes, 'batch');
    expect(String(upstream.things.get(id).content)).toBe(clean);
  });

  test("are charged by the provider's total if their output is gone, at the declared share", async () => {
    const before = await weir.money('all');
    const { id } = await startBatch([line('a', { model: 'own/endless' })]);
    upstream.things.delete(
      upstream.completeBatch(id, USAGE, { usage: { input_tokens: 8, output_tokens: 4 } }),
    );
    expect(await settled(before)).toBe(4000);
  });

  test('are charged although their caller hung up', async () => {
    const before = await weir.money('all');
    const { id: input_file_id } = await upload(openai, Buffer.from(jsonl([line('a')])), 'batch');
    const [abort, left] = [new AbortController(), gate()];
    standIn.handle = async (call) => {
      if (call.path === '/v1/batches') {
        abort.abort();
        await left.opened;
      }
      return upstream.handle(call);
    };
    await failure(
      openai.batches.create({ input_file_id, endpoint: '/v1/chat/completions' }, { signal: abort.signal }),
    );
    await times(2, () => openai.batches.list());
    left.open();
    const batch = await until(async () =>
      (await openai.batches.list()).data.find((made) => made.input_file_id === input_file_id),
    );
    upstream.completeBatch(batch.id, USAGE);
    expect(await settled(before)).toBe(LINE_COST);
  });
});

describe('videos', () => {
  const finish = (id, status = 'completed') => Object.assign(upstream.things.get(id).object, { status });

  test('are made, fetched, remixed, listed and deleted, and charged by the second when they are done', async () => {
    const before = await weir.money('all');
    const image = png();
    const { id } = await openai.videos.create({
      model: 'openai/sora-2-pro',
      prompt: 'p',
      seconds: '8',
      size: '1792x1024',
      input_reference: fileOf(image),
    });
    const { input_reference } = Object.fromEntries(
      await standIn.calls.findLast(({ path }) => path === '/v1/videos').form(),
    );
    expect([input_reference, (await weir.money('all')).held]).toEqual([
      { name: 'reference.png', type: 'image/png', bytes: image },
      4e9,
    ]);
    finish(id);
    expect((await openai.videos.retrieve(id)).status).toBe('completed');
    expect(
      (await bytesOf(await openai.videos.downloadContent(id, { variant: 'thumbnail' }))).equals(
        upstream.things.get(id).content,
      ),
    ).toBe(true);
    expect(standIn.calls.some(({ path }) => path.endsWith('/content?variant=thumbnail'))).toBe(true);

    const other = weir.sdk('other');
    for (const refused of [
      other.videos.remix(id, { prompt: 'q' }),
      other.videos.downloadContent(id),
      other.videos.delete(id),
    ].map(failure))
      expect((await refused).status).toBe(404);
    const remix = await openai.videos.remix(id, { prompt: 'q' });
    finish(remix.id);
    expect(await settled(before)).toBe(8e9);
    expect([await idsOf(openai.videos.list({ limit: 1 })), await idsOf(other.videos.list())]).toEqual([
      [remix.id, id],
      [],
    ]);
    await openai.videos.delete(id);
    expect(await idsOf(openai.videos.list())).toEqual([remix.id]);
  });

  test('cost nothing if they fail, and in full if they are deleted before Weir has looked', async () => {
    const before = await weir.money('all');
    const body = JSON.stringify({
      model: 'openai/sora-2',
      prompt: 'p',
      input_reference: `data:image/png;base64,${png().toString('base64')}`,
    });
    const [failed, deleted] = await times(2, async () => (await weir.fetch('/v1/videos', { body })).json());
    finish(failed.id, 'failed');
    await openai.videos.delete(deleted.id);
    expect(await settled(before)).toBe(4e8);
  });

  test.each([
    ['Weir', () => {}],
    ['a client', (id) => openai.videos.retrieve(id)],
  ])('stay deleted if %s asked about them just before', async (_who, ask) => {
    const before = await weir.money('all');
    const { id } = await openai.videos.create({ model: 'openai/sora-2', prompt: 'p' });
    const { object } = upstream.things.get(id);
    const held = [];
    const isAsking = ({ method, path }) => method === 'GET' && path.endsWith(`/${id}`);
    standIn.handle = (call) => (isAsking(call) ? held.push(call) : upstream.handle(call));
    // Each replica has one question open, and waits.
    await eventually(() => expect(held).toHaveLength(2));
    const asked = ask(id);
    await eventually(() => expect(held).toHaveLength(asked ? 3 : 2));
    await openai.videos.delete(id);
    standIn.handle = upstream.handle;
    for (const { response } of held)
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(object));
    await asked;
    expect(await settled(before)).toBe(4e8);
    expect(await idsOf(openai.videos.list())).not.toContain(id);
  });
});

test('without Redis, files and the hold of a batch outlast a killed gateway', async () => {
  const settings = { jobs: { pollInterval: '100ms' } };
  const first = await startGateway(objects(), { settings });
  const batch = await startBatch([line('a')], first.sdk(tokenOf('app')));
  const [{ held }] = await first.limits('all');
  await first.stop();

  const second = await startGateway(objects(), { settings, dataDir: first.dataDir });
  await eventually(async () => expect((await second.limits('all'))[0]).toMatchObject({ used: 0, held }));
  upstream.completeBatch(batch.id, USAGE);
  await second.logged('job charged');
  expect((await second.limits('all'))[0]).toMatchObject({ used: LINE_COST / 1e9, held: 0 });
  expect(await idsOf(second.sdk(tokenOf('app')).files.list())).toContain(batch.input_file_id);
});
