import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { formOf, HAS_PROC } from '../support/media.ts';
import { grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { REQUESTS } from '../support/vendors/requests.ts';
import { times } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const MEGABYTE = 2 ** 20;
const KEY = { 'x-bf-vk': tokenOf('app') };
const CHAT = JSON.stringify({ model: 'p/m', messages: MESSAGES });

let gateway;
let standIn;
let session;
beforeAll(async () => {
  standIn = await startStandIn();
  gateway = await startGateway(
    [providerAt('p', standIn.url), keyWithToken('app', { providers: [grant('*')] })],
    // The chart's heap, which parsing the largest bodies below would exhaust.
    { env: { NODE_OPTIONS: '--max-old-space-size=512', WEIR_ADMIN_USERNAME: 'a', WEIR_ADMIN_PASSWORD: 'b' } },
  );
  session = connectHttp2(gateway.url);
  onCleanup(() => session.destroy());
});

/** Sends a request's head. `status` is the final one, and `continued` says whether the body was asked for. */
const OPENERS = {
  'HTTP/1.1'(method, path, headers) {
    const request = httpRequest(gateway.url + path, { method, headers, agent: false });
    request.flushHeaders();
    return opened(request, (response) => response.resume().statusCode);
  },
  h2c(method, path, headers) {
    const stream = session.request({ ':method': method, ':path': path, ...headers }, { endStream: false });
    return opened(stream.resume(), (head) => head[':status']);
  },
};

function opened(request, statusOf) {
  const status = once(request, 'response').then(([response]) => statusOf(response));
  const sending = { request, status, continued: false };
  request.on('error', () => {}).on('continue', () => Object.assign(sending, { continued: true }));
  return sending;
}

describe.each(Object.entries(OPENERS))('over %s', (_version, open) => {
  const keyed = [
    ...Object.keys(REQUESTS),
    ...['files', 'audio/transcriptions', 'images/variations', 'videos/a/remix', 'batches/a/cancel']
      .concat('responses/a/cancel', 'async/embeddings', 'billing', 'mcp/tool/execute')
      .map((route) => `/v1/${route}`),
    '/mcp',
    '/api/playground',
    '/api/providers',
  ];
  const routes = [
    ...keyed.map((path) => ['POST', path, 401]),
    ...['/v1/models', '/v1/files/a', '/mcp', '/api/logs', '/ws'].map((path) => ['GET', path, 401]),
    ...['/health', '/ready', '/metrics', '/'].map((path) => ['GET', path, 200]),
    ...['/v1/files/a', '/mcp', '/api/cache/clear/a'].map((path) => ['DELETE', path, 401]),
    ['PUT', '/api/providers/p', 401],
    ['POST', '/api/session', 400],
    ['DELETE', '/api/session', 204],
    ['POST', '/nothing', 404],
    ['PATCH', '/nothing', 404],
  ];

  test.each([
    ['JSON', { 'content-type': 'application/json' }],
    ['a form', { 'content-type': 'multipart/form-data; boundary=a', 'x-bf-vk': 'unknown' }],
    ['a body that waits to be asked for', { expect: '100-continue' }],
  ])('every route answers a stranger who announces %s, without it', async (_name, headers) => {
    for (const [method, path, status] of routes) {
      const sending = open(method, path, { ...headers, 'content-length': MEGABYTE });
      expect([method, path, await sending.status, sending.continued]).toEqual([method, path, status, false]);
      sending.request.destroy();
    }
  });

  test.each([
    ['/v1/chat/completions', KEY, CHAT],
    ['/api/session', {}, '{"username":"a","password":"b"}'],
  ])('a body that %s will read is asked for', async (path, headers, body) => {
    const { request, status } = open('POST', path, {
      ...headers,
      expect: '100-continue',
      'content-length': body.length,
    });
    await once(request, 'continue');
    request.end(body);
    expect(await status).toBe(200);
  });

  test('60 kB of headers are taken', async () => {
    const { request, status } = open('POST', '/v1/chat/completions', { ...KEY, cookie: 'a'.repeat(60_000) });
    request.end(CHAT);
    expect(await status).toBe(200);
  });
});

function openSocket() {
  const socket = connect(new URL(gateway.url).port, '127.0.0.1');
  onCleanup(() => socket.destroy());
  return socket;
}

(HAS_PROC ? test : test.skip)('what strangers send all the same is not kept', async () => {
  const residentMegabytes = () =>
    Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${gateway.pid}/status`, 'utf8'))[1]) / 1024;
  const [before, part] = [residentMegabytes(), Buffer.alloc(90 * MEGABYTE)];
  const paths = ['/v1/chat/completions', '/mcp', '/api/session', '/nothing'];
  await times(paths.length, (index) => {
    const socket = openSocket().resume();
    socket.write(`POST ${paths[index]} HTTP/1.1\r\nhost: a\r\ncontent-length: ${part.length + 1}\r\n\r\n`);
    return new Promise((resolve) => socket.write(part, resolve));
  });
  expect(residentMegabytes() - before).toBeLessThan(180);
});

test('headers over the limit get a 431 that says so', async () => {
  const socket = openSocket();
  socket.write(`GET /v1/models HTTP/1.1\r\nhost: a\r\ncookie: ${'a'.repeat(65_600)}\r\n\r\n`);
  const [head, body] = String(
    await once(
      socket.on('error', () => {}),
      'data',
    ),
  ).split('\r\n\r\n');
  expect([head.split(' ')[1], JSON.parse(body).error.message]).toEqual([
    '431',
    'The URL and headers are over the limit of 64 kB.',
  ]);

  const own = connectHttp2(gateway.url, { maxSendHeaderBlockLength: MEGABYTE }).on('error', () => {});
  onCleanup(() => own.destroy());
  const headers = { ':path': '/health', a: 'a'.repeat(40_000), b: 'b'.repeat(40_000) };
  expect(await text(own.request(headers))).toBe(body);
  expect(own.remoteSettings.maxConcurrentStreams).toBe(1000);
});

describe('JSON', () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  const list = (item, count) => `[${`${item},`.repeat(count - 1)}${item}]`;
  const withField = (json) => `${CHAT.slice(0, -1)},"relayed":${json}}`;
  const send = (path, body) => gateway.send(tokenOf('app'), path, body);

  test.each([
    ['128 levels', () => nested(127)],
    ['brackets in a long string', () => JSON.stringify('[{:,"\\'.repeat(300_000))],
    ['a million and a half token ids', () => list('1', 1_500_000)],
  ])('with %s is relayed', async (_name, json) => {
    const body = withField(json());
    expect((await send('/v1/chat/completions', body)).status).toBe(200);
    expect(standIn.calls.pop().raw === body.replace('p/m', 'm')).toBe(true);
  });

  test.each([
    ['is nested more than 128 levels deep', () => nested(128)],
    ['is nested more than 128 levels deep', () => '['.repeat(99 * MEGABYTE)],
    ['has more than 1000000 objects, lists and fields', () => list('{}', 33 * MEGABYTE)],
    ['has more than 2000000 values', () => list('1', 2_000_000)],
    ['has more than 16000 characters in the name of a field', () => `{"${'a'.repeat(16_001)}":1}`],
    ['has more than 1000 fields', () => `1${Array.from({ length: 1000 }, (_, at) => `,"${at}":1`).join('')}`],
  ])('that %s is refused', async (problem, json) => {
    expect(await send('/v1/chat/completions', withField(json()))).toMatchObject({
      status: 400,
      body: { error: { message: `The request body ${problem}.` } },
    });
  });

  test("that is too deep is refused on every route, in the caller's shape", async () => {
    const body = `{"a":${nested(200)}}`;
    const message = 'The request body is nested more than 128 levels deep.';
    for (const path of [...Object.keys(REQUESTS), '/v1/mcp/tool/execute']) {
      const reply = await send(path, body);
      expect([path, reply.status, (reply.body.error ?? reply.body).message]).toEqual([path, 400, message]);
    }
    expect((await send('/v1/messages', body)).body.type).toBe('error');
    expect((await send('/v1beta/models/m:countTokens', body)).body.error.status).toBe('INVALID_ARGUMENT');
    expect((await send('/mcp', body)).body.error).toEqual({
      code: -32_700,
      message: expect.stringContaining('levels'),
    });
  });

  test('that comes a byte at a time is put together in order', async () => {
    const socket = openSocket();
    const head = `POST /v1/chat/completions HTTP/1.1\r\nhost: a\r\nx-bf-vk: ${tokenOf('app')}\r\n`;
    const body = withField(JSON.stringify('0123456789'.repeat(2000)));
    socket.write(`${head}connection: close\r\ntransfer-encoding: chunked\r\n\r\n`);
    socket.write(`${body.replace(/./g, '1\r\n$&\r\n')}0\r\n\r\n`);
    expect(await text(socket)).toMatch(/^HTTP\/1.1 200/);
    expect(standIn.calls.pop().raw).toBe(body.replace('p/m', 'm'));
  });
});

test('a request names 10,000 stored items at most', async () => {
  const input = Array(10_001).fill({ type: 'item_reference', id: 'a' });
  expect((await gateway.send(tokenOf('app'), '/v1/responses', { model: 'p/m', input })).text).toContain(
    'at most 10000 stored items',
  );
});

test.each([
  ['256 fields', () => Array(257).fill(['a', 'b'])],
  ['32 files', () => Array(33).fill(['a', Buffer.from('b')])],
  ['32 MB of text', () => [['a', 'b'.repeat(32 * MEGABYTE + 1)]]],
])('a form with more than %s is refused', async (limit, parts) => {
  const response = await fetch(`${gateway.url}/v1/files`, {
    method: 'POST',
    headers: KEY,
    body: formOf(parts()),
  });
  expect([response.status, (await response.json()).error.message]).toEqual([
    413,
    `The form is over the limit of ${limit}.`,
  ]);
});

test.each([
  [200, 129],
  [500, 2],
])('a reply with status %d and %d MB is cut off', async (status, megabytes) => {
  standIn.handle = (call) => call.response.writeHead(status).end(Buffer.alloc(megabytes * MEGABYTE));
  expect(await gateway.chat(tokenOf('app'), CHAT)).toMatchObject({
    status: 502,
    body: { error: { message: expect.stringContaining('too large') } },
  });
});
