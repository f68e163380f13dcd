import { once } from 'node:events';
import { request } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { json, text } from 'node:stream/consumers';
import { startRedis } from '../support/redis.ts';
import {
  budget,
  grant,
  keyWithToken,
  MODEL,
  providerAt,
  rule,
  secret,
  tokenOf,
} from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { useGateway } from '../support/scene.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { until } from '../support/wait.ts';
import { MESSAGES, startGateway, writeTemp } from '../support/weir.ts';

const scene = useGateway({ settings: { cache: { enabled: true } } });
const CHAT = '/v1/chat/completions';
const LARGE = { 'content-length': 50_000_000 };
/** White space makes a body large without making it dear. */
const padded = (fields = {}) =>
  JSON.stringify({ model: 'p/m', messages: MESSAGES, ...fields }).padEnd(300_000);
const BROKE = [{ usd: 0, per: '1M' }];
const FREE_MODEL = { name: 'free', price: { input: 0, output: 0 } };

/** Sends a request's head and never its body, so an answer shows that the body was not waited for. */
async function withheld(gateway, headers = LARGE, path = CHAT) {
  const sent = request(gateway.url + path, {
    method: 'POST',
    headers: { 'x-bf-vk': tokenOf('app'), ...headers },
  });
  let invited = false;
  sent.on('continue', () => (invited = true)).flushHeaders();
  const [response] = await once(sent, 'response');
  const body = await json(response);
  sent.destroy();
  return { status: response.statusCode, headers: response.headers, body, invited };
}

test.each([
  ['dollars', BROKE, 'hard', 402],
  ['soft dollars', [{ usd: 0.00001, per: '1M' }], 'soft', 402],
  [
    'requests',
    [
      { usd: 5, per: '1M' },
      { requests: 1, per: '1M' },
    ],
    'hard',
    429,
  ],
  ['tokens', [{ tokens: 15, per: '1M' }], 'soft', 429],
  ['hard tokens', [{ tokens: 0, per: 'forever' }], 'hard', 429],
  ['places', [{ concurrent: 0 }], 'hard', 429],
])(
  'a key that is out of %s gets the usual refusal without sending its body',
  async (_name, limits, enforcement, status) => {
    const { gateway, chat } = await scene({ limits, budgetFields: { enforcement } });
    await chat();
    const usual = await chat();
    const early = await withheld(gateway);
    const ownHeaders = ({ headers }) =>
      Object.entries(headers)
        .filter(([name]) => /^x-ratelimit|^retry-after/.test(name))
        .map(([name, value]) => (/reset|retry/.test(name) ? name : [name, value]))
        .sort();
    expect([usual.status, early.status, early.body.error]).toEqual([status, status, usual.body.error]);
    expect(ownHeaders(early)).toEqual(ownHeaders(usual));
    expect(await gateway.rowOf(early.headers['x-request-id'])).toMatchObject({
      status_code: status,
      virtual_key_id: 'default/app',
      error: { type: usual.body.type, message: usual.body.error.message },
    });
  },
);

test.each([
  ['a small body that does not come', { 'content-length': 100 }],
  ['a body of unstated length', { 'transfer-encoding': 'chunked' }],
  ['a compressed body', { 'content-length': 100, 'content-encoding': 'gzip' }],
  ['a body that waits for leave', { 'content-length': 100, expect: '100-continue' }],
  ['a form', { ...LARGE, 'content-type': 'multipart/form-data; boundary=B' }, '/v1/images/edits'],
  [
    'a small form',
    { 'content-length': 100, 'content-type': 'multipart/form-data; boundary=B' },
    '/v1/videos',
  ],
  ['an async request', LARGE, '/v1/async/chat/completions'],
  ["Anthropic's route", LARGE, '/v1/messages'],
])('%s is refused too', async (_name, headers, path = CHAT) => {
  const { gateway } = await scene({ limits: BROKE, provider: { type: 'openai' } });
  expect(await withheld(gateway, headers, path)).toMatchObject({ status: 402, invited: false });
});

test('a body over the size limit is still told so', async () => {
  const { gateway } = await scene({ limits: BROKE });
  expect((await withheld(gateway, { 'content-length': 500_000_000 })).status).toBe(413);
});

test('a key at its concurrency limit is refused, also on a free route, until a place is free', async () => {
  const { gateway, openStream, standIn } = await scene({
    limits: [{ concurrent: 1 }],
    handle: (call) => (call.body.stream ? call.write(OPENING + delta('Hel')) : call.answer()),
  });
  const stream = await openStream();
  for (const path of [CHAT, '/v1/messages/count_tokens', '/v1/files'])
    expect(await withheld(gateway, LARGE, path)).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
    });
  standIn.calls[0].finish();
  await stream.rest();
  expect((await gateway.chat(tokenOf('app'), padded())).status).toBe(200);
});

test("a user's spent allowance counts when a header names them, and not when only the body can", async () => {
  const { gateway, chat } = await scene({
    limits: [{ requests: 1, per: '1h' }],
    budgetFields: { each: 'user' },
  });
  await Promise.all([chat(), chat({ user: 'ana' })]);
  expect((await withheld(gateway, { ...LARGE, 'x-weir-user': 'ana' })).status).toBe(429);
  expect((await gateway.chat(tokenOf('app'), padded({ user: 'ben' }))).status).toBe(200);
});

test("a Budget on the key's only provider counts, and so does one that leaves out a free model", async () => {
  const { gateway } = await scene({
    limits: BROKE,
    budgetFields: { target: { provider: 'p' } },
    provider: { models: [MODEL, FREE_MODEL] },
    key: { providers: [grant('p', { models: ['m'] })] },
  });
  expect((await withheld(gateway)).status).toBe(402);
});

test.each(['keep-alive', 'close'])(
  'a client that sends all before it reads gets the refusal (%s)',
  async (mode) => {
    const { gateway } = await scene({ limits: BROKE });
    const body = Buffer.alloc(32_000_000, ' ');
    const socket = connect({
      port: Number(new URL(gateway.url).port),
      host: '127.0.0.1',
      allowHalfOpen: true,
    });
    const head = `POST ${CHAT} HTTP/1.1\r\nhost: weir\r\nconnection: ${mode}\r\nx-bf-vk: ${tokenOf('app')}`;
    socket.write(`${head}\r\ncontent-length: ${body.length}\r\n\r\n`);
    await once(socket.end(body), 'finish');
    expect(await text(socket)).toMatch(/^HTTP\/1.1 402 .*budget_exceeded/s);
  },
);

test('so does a client of HTTP/2', async () => {
  const { gateway } = await scene({ limits: BROKE });
  const session = connectHttp2(gateway.url);
  onCleanup(() => session.destroy());
  const stream = session.request({ ':method': 'POST', ':path': CHAT, 'x-bf-vk': tokenOf('app') });
  stream.write(Buffer.alloc(5_000_000, ' '));
  expect((await once(stream, 'response'))[0][':status']).toBe(402);
  expect((await once(stream, 'data')).toString()).toContain('budget_exceeded');
});

test('an early refusal sends the alert of a limit that was lowered', async () => {
  const hook = await startStandIn((call) => call.send('text/plain', 'ok'));
  const { gateway, chat, standIn, name } = await scene({ limits: [{ requests: 9, per: '1M' }] });
  await chat();
  const alerts = { at: [100], secretRef: { name: 'hook' } };
  await gateway.apply([
    providerAt('p', standIn.url),
    keyWithToken('app', { providers: [grant('*')] }),
    secret('hook', { url: hook.origin }),
    budget(name, { target: { virtualKey: 'app' }, limits: [{ requests: 1, per: '1M' }], alerts }),
  ]);
  await withheld(gateway);
  expect((await until(() => hook.calls[0])).body).toMatchObject({ threshold: 100 });
});

describe('a large request is still served', () => {
  const second = (url) => providerAt('q', url);
  test.each([
    ['under a Budget that only observes', { budgetFields: { enforcement: 'observe' } }],
    ["beside another provider's Budget", { budgetFields: { target: { provider: 'q' } }, more: second }],
    ["beside another model's Budget", { budgetFields: { target: { models: ['dear'] } } }],
    ["beside another user's Budget", { budgetFields: { target: { user: 'ana' } } }],
    ['by a model with a price of 0', { provider: { models: [MODEL, FREE_MODEL] } }, { model: 'p/free' }],
    ['at a default price of 0', { provider: { defaultPrice: FREE_MODEL.price } }, { model: 'p/any' }],
    [
      'by a free model of the catalog',
      { provider: { type: 'mistral' } },
      { model: 'p/labs-leanstral-1-5-1' },
    ],
    [
      'by the free model that a rule falls back on',
      {
        provider: { models: [MODEL, FREE_MODEL] },
        key: { providers: [grant('p', { models: ['m', 'free'] })] },
        more: () => rule('r', { targets: [{ model: 'm' }], fallbacks: [{ model: 'free' }] }),
      },
    ],
    ['as a token count', {}, {}, '/v1/messages/count_tokens'],
  ])('%s', async (_name, options, fields = {}, path = CHAT) => {
    const { gateway } = await scene({ limits: BROKE, ...options });
    expect((await gateway.send(tokenOf('app'), path, padded(fields))).status).toBe(200);
  });

  test('from the cache', async () => {
    const { gateway } = await scene({
      limits: [{ usd: 0.00001, per: '1M' }],
      budgetFields: { enforcement: 'soft' },
    });
    const ask = (headers) => gateway.chat(tokenOf('app'), padded(), { headers });
    await ask({ 'x-bf-cache-key': 'k' });
    expect((await ask({})).status).toBe(402);
    await until(async () => (await ask({ 'x-bf-cache-key': 'k' })).status === 200);
  });

  test('by a plugin', async () => {
    const module = writeTemp(
      'answers.mjs',
      `export default () => ({ name: 'a', onError: 'fail', httpPre: () => ({ answer: { body: '{}' } }) });`,
    );
    const gateway = await startGateway(
      [
        keyWithToken('app', { providers: [] }),
        budget('b', { target: {}, limits: [{ requests: 0, per: '1h' }] }),
      ],
      { settings: { plugins: [{ module }] } },
    );
    expect((await gateway.chat(tokenOf('app'), padded())).status).toBe(200);
  });
});

test('with Redis, asking takes nothing from a limit, a raise counts at once, and an outage refuses nothing', async () => {
  const [redis, standIn] = await Promise.all([startRedis(), startStandIn()]);
  const site = (requests) => [
    providerAt('p', standIn.url),
    keyWithToken('app', { providers: [grant('*')] }),
    budget('b', { target: {}, limits: [{ requests, per: '1h' }] }),
  ];
  const gateway = await startGateway(site(1), { redis: redis.url, settings: { ledger: { timeout: '3s' } } });
  const large = async () => (await gateway.chat(tokenOf('app'), padded())).status;
  expect([await large(), (await withheld(gateway)).status]).toEqual([200, 429]);
  await gateway.apply(site(2));
  expect([await large(), await large()]).toEqual([200, 429]);
  await redis.process.stop('SIGKILL');
  expect(await large()).toBe(200);
});

test('a small request makes no more trips to Redis than its hold and its charge', async () => {
  const [redis, standIn] = await Promise.all([startRedis(), startStandIn()]);
  const gateway = await startGateway(
    [
      providerAt('p', standIn.url),
      keyWithToken('app', { providers: [grant('*')] }),
      budget('b', { target: {}, limits: [{ requests: 9, per: '1h' }] }),
    ],
    { redis: redis.url, settings: { ledger: { timeout: '20s' } } },
  );
  const monitor = await redis.admin.monitor();
  onCleanup(() => monitor.disconnect());
  const commands = [];
  monitor.on('monitor', (_time, words) => commands.push(words.join(' ')));
  async function tripsOf(body) {
    await gateway.chat(tokenOf('app'), body);
    await redis.admin.echo('done');
    await until(() => commands.includes('echo done'));
    return commands.splice(0).filter((command) => /^eval.*:counter:/is.test(command)).length;
  }
  expect([await tripsOf({ model: 'p/m' }), await tripsOf(padded())]).toEqual([2, 3]);
});
