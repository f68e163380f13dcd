import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Busboy } from '@fastify/busboy';
import { HAS_PROC, openUploads } from '../support/media.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { onCleanup, tempDir } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const MEGABYTE = 2 ** 20;
const NOISE = randomBytes(MEGABYTE);
const LINE = Buffer.from(
  `${JSON.stringify({ custom_id: 'a', url: '/v1/embeddings', body: { model: 'p/m', input: 'x'.repeat(8100) } })}\n`.repeat(
    128,
  ),
);
const repeated = (piece, count) => Array.from({ length: count }, () => piece);

async function digestOf(chunks) {
  const digest = createHash('sha256');
  for await (const chunk of chunks) digest.update(chunk);
  return digest.digest('hex');
}

let gateway;
let folder;

beforeAll(async () => {
  // It keeps nothing: a file's id is the digest of its bytes.
  const server = createServer((incoming, response) => {
    if (incoming.method === 'GET') return void Readable.from(repeated(NOISE, 200)).pipe(response);
    incoming
      .pipe(new Busboy({ headers: incoming.headers }))
      .on('file', async (_name, file) => response.end(JSON.stringify({ id: await digestOf(file) })));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  folder = tempDir();
  gateway = await startGateway(
    [
      providerAt('p', `http://127.0.0.1:${server.address().port}/v1`),
      keyWithToken('app', { providers: [grant('*')] }),
      budget('all', { target: {}, limits: [{ concurrent: 5 }] }),
    ],
    { env: { TMPDIR: folder }, settings: { requests: { maxUploadMegabytes: 210 } } },
  );
});

const PART = '--b\r\nContent-Disposition: form-data; name=';
const begin = (headers = {}) =>
  request(`${gateway.url}/v1/files`, {
    method: 'POST',
    headers: { 'x-bf-vk': tokenOf('app'), 'content-type': 'multipart/form-data; boundary=b', ...headers },
  });

/** With the file before the field that says what it is for. */
async function upload(pieces, purpose) {
  const sending = begin();
  const answer = once(sending, 'response');
  pipeline(
    [`${PART}"file"; filename="f"\r\n\r\n`, ...pieces, `\r\n${PART}"purpose"\r\n\r\n${purpose}\r\n--b--\r\n`],
    sending,
  ).catch(() => {});
  return json((await answer)[0]);
}

/** How far the resident memory rose above its level before `work`, in MB. */
async function growthIn(work) {
  const kilobytes = (field) =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${gateway.pid}/status`, 'utf8'))[1]);
  writeFileSync(`/proc/${gateway.pid}/clear_refs`, '5');
  const before = kilobytes('VmRSS');
  await work();
  return (kilobytes('VmHWM') - before) / 1024;
}

(HAS_PROC ? describe : describe.skip)('a large file', () => {
  test('of 200 MB goes up and down whole, and adds under 50 MB to the process', async () => {
    await upload([NOISE], 'user_data');
    const digest = await digestOf(repeated(NOISE, 200));
    const growth = await growthIn(async () => {
      expect((await upload(repeated(NOISE, 200), 'user_data')).id).toBe(digest);
      expect(await digestOf((await gateway.sdk(tokenOf('app')).files.content(digest)).body)).toBe(digest);
    });
    expect(growth).toBeLessThan(50);
  });

  test('of batch lines does too', async () => {
    // Enough for the worker thread that reads them to reach its working size.
    await upload(repeated(LINE, 20), 'batch');
    const rewritten = Buffer.from(String(LINE).replaceAll('p/m', 'm'));
    const digest = await digestOf(repeated(rewritten, 200));
    expect(
      await growthIn(async () => expect((await upload(repeated(LINE, 200), 'batch')).id).toBe(digest)),
    ).toBeLessThan(50);
  });

  test('that is given up leaves no temporary file and no hold', async () => {
    // An earlier upload's file is closed only after its answer.
    await until(() => openUploads(gateway.pid).length === 0);
    const sending = begin({ 'x-request-id': 'given-up' }).on('error', () => {});
    sending.write(`${PART}"file"; filename="f"\r\n\r\n`);
    sending.write(NOISE);
    await until(() => openUploads(gateway.pid).length === 1);
    sending.destroy();
    expect((await gateway.recordOf('given-up')).status).toBe(499);
    await until(() => openUploads(gateway.pid).length === 0);
    expect([readdirSync(folder), (await gateway.limits('all'))[0].held]).toEqual([[], 0]);
  });

  test('in a form that is refused halfway leaves no temporary file', async () => {
    const file = `${PART}"file"; filename="f"\r\n\r\n${'x'.repeat(1000)}\r\n`;
    const fields = `${PART}"a"\r\n\r\n1\r\n`.repeat(300);
    const [response] = await once(begin().end(`${fields}${file.repeat(30)}--b--\r\n`), 'response');
    expect((await json(response)).error.message).toContain('256 fields');
    await upload([NOISE], 'user_data');
    await until(() => openUploads(gateway.pid).length === 0);
    // Node warns of a file that only the garbage collector closed.
    expect(gateway.stderr).toBe('');
  });

  test('past the limit is refused, at once if it states its length', async () => {
    const stated = begin({ 'content-length': 300 * MEGABYTE }).on('error', () => {});
    stated.flushHeaders();
    expect((await once(stated, 'response'))[0].statusCode).toBe(413);
    stated.destroy();
    expect((await upload(repeated(NOISE, 211), 'user_data')).error.message).toContain('210 MB');
    await until(() => openUploads(gateway.pid).length === 0);
  });
});
