import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import Anthropic from '@anthropic-ai/sdk';
import { InferenceClient } from '@huggingface/inference';
import { awkward, collect, failure, formOf, wav } from '../support/media.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, MODEL, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../support/stand-in.ts';
import { gate, times, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const CHAT = { model: 'p/m', messages: MESSAGES };
let standIn;
let weir;

const objects = () => [
  providerAt('p', standIn.url, {
    models: [MODEL, { name: 'audio', price: { characters: 1, second: 0.001 } }],
  }),
  ['app', 'other', 'busy'].map((name) => keyWithToken(name, { billing: true, providers: [grant('*')] })),
  keyWithToken('plain', { providers: [grant('*')] }),
  budget('all', { target: {}, limits: [{ usd: 10, per: '30d' }] }),
];

beforeAll(async () => {
  standIn = await startStandIn();
  weir = await startReplicas(objects(), { settings: { billing: { maxMegabytesPerKey: 0.003 } } });
});
beforeEach(() => {
  standIn.handle = (call) => call.answer();
});

const post = (path, body, init = {}) =>
  weir.fetch(path, { body: body instanceof FormData ? body : JSON.stringify(body), ...init });

describe('an async request', () => {
  const ended = (path) =>
    until(async () => {
      const response = await weir.fetch(path);
      return response.status !== 202 && response.json();
    });
  async function run(operation, body, init?) {
    const { id } = await (await post(`/v1/async/${operation}`, body, init)).json();
    return ended(`/v1/async/${operation}/${id}`);
  }

  test('is polled from any replica, by its own key only, and charged once', async () => {
    const go = gate();
    standIn.handle = (call) => go.opened.then(() => call.answer());
    const [job, cost] = await weir.charged(async () => {
      const accepted = await post('/v1/async/chat/completions', CHAT, { headers: { connection: 'close' } });
      const { id, status } = await accepted.json();
      const path = `/v1/async/chat/completions/${id}`;
      expect([accepted.status, status]).toEqual([202, 'pending']);
      for (const poll of await times(2, () => weir.fetch(path)))
        expect([poll.status, (await poll.json()).status]).toEqual([202, 'processing']);
      go.open();
      const result = await ended(path);
      expect((await weir.fetch(path, { key: 'other' })).status).toBe(404);
      return result;
    });
    expect(job).toMatchObject({
      status: 'completed',
      status_code: 200,
      result: { choices: [{ message: { content: 'Hello' } }] },
    });
    expect([cost, Date.parse(job.expires_at) - Date.parse(job.completed_at)]).toEqual([
      COST_NANO_USD,
      3_600_000,
    ]);
  });

  test('is submitted and polled by header, through the SDK', async () => {
    const go = gate();
    standIn.handle = (call) => go.opened.then(() => call.answer());
    const openai = weir.sdk();
    const [reply, cost] = await weir.charged(async () => {
      const { id } = await openai.chat.completions.create(CHAT, { headers: { 'x-bf-async': 'true' } });
      const poll = (client) => client.chat.completions.create(CHAT, { headers: { 'x-bf-async-id': id } });
      expect(await poll(openai)).toMatchObject({ id, status: 'processing' });
      go.open();
      await until(async () => (await poll(openai)).choices);
      expect((await failure(poll(weir.sdk('other')))).status).toBe(404);
      return poll(openai);
    });
    expect([reply.choices[0].message.content, cost]).toEqual(['Hello', COST_NANO_USD]);
  });

  test("by header gives its error in the SDK's own shape", async () => {
    standIn.handle = (call) => call.fail(400);
    const { messages } = new Anthropic({ apiKey: tokenOf('app'), baseURL: weir.next().url, maxRetries: 0 });
    const send = (headers) => messages.create({ ...CHAT, max_tokens: 100 }, { headers });
    const { id } = await send({ 'x-bf-async': 'true' });
    expect(
      await until(() =>
        send({ 'x-bf-async-id': id }).then(
          () => false,
          (error) => error,
        ),
      ),
    ).toMatchObject({
      status: 400,
      error: { type: 'error', error: { message: 'stand-in 400' } },
    });
  });

  test('gives audio as base64, and takes an upload', async () => {
    const [speech, recording] = [awkward(), wav(1)];
    standIn.handle = (call) =>
      call.path.endsWith('speech') ? call.send('audio/mpeg', speech) : call.json(200, { text: 'Hi' });
    expect((await run('audio/speech', { model: 'p/audio', input: 'Hi' })).result).toEqual({
      audio: speech.toString('base64'),
      content_type: 'audio/mpeg',
    });
    expect(
      (
        await run(
          'audio/transcriptions',
          formOf([
            ['file', recording],
            ['model', 'p/audio'],
          ]),
        )
      ).result.text,
    ).toBe('Hi');
    expect((await standIn.calls.at(-1).form())[1][1].bytes).toEqual(recording);
  });

  test('keeps an error until its time is up', async () => {
    standIn.handle = (call) => call.fail(400);
    const keptFor = (seconds) => ({ headers: { 'x-bf-async-job-result-ttl': seconds } });
    const job = await run('chat/completions', CHAT, keptFor('600'));
    expect(job).toMatchObject({
      status: 'failed',
      status_code: 400,
      error: { error: { message: 'stand-in 400' } },
    });
    expect(Date.parse(job.expires_at) - Date.parse(job.completed_at)).toBe(600_000);

    // A slow machine may never see this one's result.
    const brief = await post('/v1/async/chat/completions', CHAT, keptFor('1'));
    expect(brief.status).toBe(202);
    const { id } = await brief.json();
    await until(async () => (await weir.fetch(`/v1/async/chat/completions/${id}`)).status === 404);
  });

  test.each([
    [{ ...CHAT, stream: true }, {}, 'cannot stream'],
    [{ model: 'p/m' }, {}, 'messages'],
    [CHAT, { 'x-bf-async-job-result-ttl': 'soon' }, 'up to 7d'],
  ])('is refused at once for %j %j', async (body, headers, cause) => {
    const response = await post('/v1/async/chat/completions', body, { headers });
    expect([response.status, await response.text()]).toEqual([400, expect.stringContaining(cause)]);
  });

  test.each([
    ['SIGTERM', { status: 'completed' }],
    ['SIGKILL', { status: 'failed', error: { type: 'job_lost' } }],
  ])('on a gateway that gets %s ends as %j', async (signal, outcome) => {
    const doomed = await startGateway(objects(), {
      redis: weir.redis.url,
      // A job is lost once it has had no heartbeat for this long, which a starved gateway can miss.
      settings: { ledger: { holdLifetime: signal === 'SIGKILL' ? '1s' : '60s', timeout: '20s' } },
    });
    const [asked, go] = [gate(), gate()];
    standIn.handle = async (call) => {
      asked.open();
      await go.opened;
      call.answer();
    };
    // It listens before it has reached Redis, and until then refuses a job with 503.
    const id = await until(
      async () => (await doomed.send(tokenOf('app'), '/v1/async/chat/completions', CHAT)).body.id,
    );
    await asked.opened;
    doomed.signal(signal);
    await (signal === 'SIGTERM' ? doomed.logged('draining') : doomed.exited);
    go.open();
    expect(await ended(`/v1/async/chat/completions/${id}`)).toMatchObject(outcome);
  });
});

describe('as a Hugging Face provider', () => {
  const billing = async (requestIds, key?) => (await post('/v1/billing', { requestIds }, { key })).json();

  test("Hugging Face's client chats, and each cost is read back from the other replica", async () => {
    const ids = [];
    const noting = async (url, init) => {
      const response = await fetch(url, {
        ...init,
        headers: { ...init.headers, 'x-request-id': 'the-same' },
      });
      ids.push(response.headers.get('inference-id'));
      return response;
    };
    const client = new InferenceClient(tokenOf('app'), { endpointUrl: weir.gateways[0].url, fetch: noting });
    expect((await client.chatCompletion(CHAT)).choices[0].message.content).toBe('Hello');
    expect(
      (await collect(client.chatCompletionStream(CHAT)))
        .map(({ choices }) => choices[0]?.delta.content ?? '')
        .join(''),
    ).toBe('Hello');

    expect([ids, new Set(ids).size]).toEqual([[expect.stringMatching(UUID), expect.stringMatching(UUID)], 2]);
    const { body } = await weir.gateways[1].send(tokenOf('app'), '/v1/billing', {
      requestIds: [...ids, 'unknown'],
    });
    expect(body).toEqual({ requests: ids.map((requestId) => ({ requestId, costNanoUsd: COST_NANO_USD })) });
    expect(await billing(ids, 'other')).toEqual({ requests: [] });
    expect(await billing([])).toEqual({ requests: [] });
    expect((await billing('one')).error.param).toBe('requestIds');
  });

  test('a key that has not opted in keeps nothing', async () => {
    const id = (await post('/v1/chat/completions', CHAT, { key: 'plain' })).headers.get('inference-id');
    expect((await billing([id], 'plain')).error.message).toContain('billing: true');
    expect(await weir.redis.admin.keys('*billing:*plain')).toEqual([]);
  });

  test("a key's records are bounded in size and in time", async () => {
    const ids = [];
    for (let count = 0; count < 15; count++)
      ids.push((await post('/v1/chat/completions', CHAT, { key: 'busy' })).headers.get('inference-id'));
    expect((await billing(ids, 'busy')).requests.map(({ requestId }) => requestId)).toEqual(ids.slice(5));
    const lifetimes = await Promise.all(
      (await weir.redis.admin.keys('*billing:*busy')).map((key) => weir.redis.admin.ttl(key)),
    );
    expect(lifetimes.map((seconds) => seconds > 3000 && seconds <= 3600)).toEqual([true, true, true]);
  });

  test.each([
    [false, 'trailers', { 'request-cost': `nanousd=${COST_NANO_USD}` }],
    [true, 'trailers', { 'request-cost': `nanousd=${COST_NANO_USD}` }],
    [false, '', {}],
  ])('with stream %s and TE "%s" the trailers are %j', async (stream, te, trailers) => {
    const sending = request(`${weir.next().url}/v1/chat/completions`, {
      method: 'POST',
      headers: { 'x-bf-vk': tokenOf('plain'), te },
    });
    const [response] = await once(sending.end(JSON.stringify({ ...CHAT, stream })), 'response');
    expect(await text(response)).toContain('Hello');
    expect([response.headers.trailer, { ...response.trailers }]).toEqual([
      te ? 'Request-Cost' : undefined,
      trailers,
    ]);
  });
});
