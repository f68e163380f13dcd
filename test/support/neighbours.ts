import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { setTimeout as pace } from 'node:timers/promises';
import { startRedis } from './redis.ts';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  providerAt,
  tokenOf,
} from './resources.ts';
import { onCleanup } from './sandbox.ts';
import { delta, OPENING, startStandIn } from './stand-in.ts';
import { wireOf } from './vendors/real-names.ts';
import { REPLIES } from './vendors/replies.ts';
import { targetResources } from './vendors/strict-providers.ts';
import { startGateway } from './weir.ts';

/** One gateway with the chart's memory, a noisy key, and a quiet key that streams. */

export const CHART_MEMORY_MB = 1024;
/** What Node chooses under that limit. */
const CHART_HEAP = '--max-old-space-size=512 --max-semi-space-size=16';
const TICK_MS = 10;

let manyVectors;
function embeddings(isLarge) {
  const reply = (vectors) => `{"data":[${vectors}],"usage":{"prompt_tokens":1}}`;
  if (!isLarge) return reply('{"index":0,"embedding":[0.5]}');
  manyVectors ??= Buffer.from(
    reply(Array(2048).fill(`{"index":0,"embedding":[${Array(3072).fill(-0.012345)}]}`)),
  );
  return manyVectors;
}

const OTHER_REPLIES = [
  [/count_tokens$/, { input_tokens: 1 }],
  [/\/rerank$/, { results: [] }],
  [/\/images\//, { data: [{ b64_json: 'AA==' }] }],
  [/\/transcriptions$/, { text: 'a' }],
  [/\/(files|batches|videos)$/, { id: 'made', status: 'failed' }],
];

/** A provider that keeps nothing of what it is sent. */
async function startSink() {
  const sink = { origin: '', bytes: 0, before: async () => {} };
  const server = createServer({ keepAliveTimeout: 600_000 }, async (incoming, response) => {
    const { url: path } = incoming;
    let start = '';
    incoming.on('data', (chunk) => {
      start ||= chunk.toString('latin1', 0, 200);
      sink.bytes += chunk.length;
    });
    await once(incoming, 'end').catch(() => {});
    await sink.before();
    const [whole, events] = REPLIES[wireOf({ path })]({ text: 'Hello', calls: [] });
    if (/stream/i.test(path))
      return response.writeHead(200, { 'content-type': 'text/event-stream' }).end(Buffer.concat(events));
    const other = OTHER_REPLIES.find(([pattern]) => pattern.test(path))?.[1];
    response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(
        path.endsWith('/embeddings') ? embeddings(start.includes('"many"')) : JSON.stringify(other ?? whole),
      );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return Object.assign(sink, { origin: `http://127.0.0.1:${server.address().port}` });
}

function tick(call) {
  if (!call.body.stream) return call.answer();
  call.write(OPENING);
  const timer = setInterval(() => call.write(delta('a')), TICK_MS);
  void call.closed.then(() => clearInterval(timer));
}

export async function startNeighbours(settings = {}) {
  const [sink, ticker, redis] = [await startSink(), await startStandIn(tick), await startRedis()];
  embeddings(true);
  const gateway = await startGateway(
    [
      targetResources(sink.origin),
      providerAt('p', sink.origin),
      providerAt('ticker', ticker.url),
      provider('mock', { type: 'mock' }),
      keyWithCredential('mock', { provider: 'mock' }),
      keyWithToken('quiet', { providers: [grant('ticker')] }),
      budget('quiet', { target: { virtualKey: 'quiet' }, limits: [{ usd: 1000, per: '1d' }] }),
    ],
    {
      redis: redis.url,
      env: { NODE_OPTIONS: CHART_HEAP },
      settings: { ledger: { timeout: '20s' }, ...settings },
    },
  );
  const megabytesOf = (name) =>
    Number(new RegExp(`${name}:\\s+(\\d+)`).exec(readFileSync(`/proc/${gateway.pid}/status`, 'utf8'))[1]) /
    1024;

  /** As the noisy key. The last `unsent` bytes never come. */
  function send({ path, headers }, body, unsent = 0) {
    const outgoing = request(gateway.url + path, {
      method: 'POST',
      agent: false,
      headers: {
        'x-bf-vk': tokenOf('app'),
        'content-length': body.length,

        ...headers,
      },
    });
    const answer = new Promise((resolve) => {
      outgoing.on('error', ({ code }) => resolve({ status: code }));
      outgoing.on('response', (reply) => {
        let text = '';
        reply.on('data', (chunk) => {
          text ||= chunk.toString('utf8', 0, 300);
        });
        reply.on('close', () => resolve({ status: reply.complete ? reply.statusCode : 'cut', text }));
      });
    });
    const written = new Promise((resolve) => outgoing.write(body.subarray(0, body.length - unsent), resolve));
    if (unsent === 0) outgoing.end();
    void answer.then(() => outgoing.destroy());
    return Object.assign(answer, { sent: Promise.race([written, answer]), hangUp: () => outgoing.destroy() });
  }

  /** Runs `work` while the quiet key has a stream open and makes one request after another. */
  async function besideQuietKey(work) {
    const abort = new AbortController();
    const stream = await gateway.post(
      tokenOf('quiet'),
      { model: 'ticker/m', stream: true },
      { signal: abort.signal },
    );
    const failures = [];
    let longestGapMs = 0;
    async function read() {
      let lastMs = performance.now();
      for await (const chunk of stream.body) {
        longestGapMs = Math.max(longestGapMs, performance.now() - lastMs);
        lastMs = performance.now();
        if (Buffer.from(chunk).includes('"error"')) break;
      }
      failures.push('the stream ended');
    }
    async function ask() {
      while (!abort.signal.aborted) {
        const { status, text } = await gateway.chat(tokenOf('quiet'), { model: 'ticker/m' });
        if (status !== 200) failures.push(text);
        await pace(5 * TICK_MS);
      }
    }
    const running = [read, ask].map((run) =>
      run().catch(({ name, message }) => name === 'AbortError' || failures.push(message)),
    );
    const result = await work().finally(() => abort.abort());
    await Promise.all(running);
    return { result, failures, longestGapMs };
  }

  const resetPeak = () => writeFileSync(`/proc/${gateway.pid}/clear_refs`, '5');
  return { gateway, sink, send, resetPeak, besideQuietKey, megabytesOf };
}
