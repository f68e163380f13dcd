import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../support/redis.ts';
import { tokenOf } from '../support/resources.ts';
import { delta, OPENING } from '../support/stand-in.ts';
import { PATIENT, startMeter, startTraffic, TOKEN } from '../support/traffic.ts';
import { gate, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

/** Providers and clients that misbehave, beside traffic that must not notice. */

/** With a short timeout. */
const IMPATIENT = 'q/m';
/** The model's cap, past which a provider bills nothing. */
const CAP = 1000;

let meter;
let gateway;
let traffic;
beforeAll(async () => {
  gateway = await startGateway([], { redis: (await startRedis()).url, settings: PATIENT });
});
// A new provider each time, since one that keeps failing is passed over.
beforeEach(async () => {
  meter = await startMeter();
  await gateway.apply(meter.objects({ timeout: '1500ms' }));
  traffic = startTraffic(meter, [gateway]);
  await traffic.flows(2);
});
afterEach(async () => {
  await traffic.flows(2);
  await traffic.stop();
  await meter.expectExact(gateway);
});

const chat = (fields) => gateway.chat(tokenOf('hard'), meter.request('hard', fields).body);

/** Writes as fast as it is read, until the gateway hangs up or `most` pieces are out. */
async function flood(call, piece, most = Number.POSITIVE_INFINITY) {
  let open = true;
  void call.closed.then(() => {
    open = false;
  });
  let written = 0;
  for (; open && written < most; written++) {
    if (!call.write(piece)) await Promise.race([once(call.response, 'drain'), call.closed]);
  }
  return written;
}

async function drip(call, piece) {
  const timer = setInterval(() => call.response.write(piece), 20);
  await call.closed;
  clearInterval(timer);
}

/** Gives the response unread. */
async function begin(fields) {
  const { user, body } = meter.request('hard', fields);
  const headers = { 'x-bf-vk': tokenOf('hard'), 'x-request-id': user };
  const request = httpRequest(`${gateway.url}/v1/chat/completions`, { method: 'POST', headers });
  const [response] = await once(request.end(body), 'response');
  return Object.assign(
    response.on('error', () => {}),
    { user },
  );
}

async function tailOf(response) {
  let [size, tail] = [0, ''];
  for await (const chunk of response)
    [size, tail] = [size + chunk.length, (tail + chunk.subarray(-2000)).slice(-2000)];
  return { size, tail };
}

describe('a provider', () => {
  const JSON_TYPE = { 'content-type': 'application/json' };

  test.each(
    [
      ['resets', (call) => call.response.socket.resetAndDestroy(), 'broke off its reply'],
      ['closes cleanly', (call) => call.response.end(), 'closed the stream before the answer was complete'],
      ['sends an error', (call) => call.write('data: {"error":{"message":"Overloaded"}}\n\n'), 'Overloaded'],
      [
        'sends broken JSON',
        (call) => call.response.end('data: {"choices":[{\n\n'),
        'broken or cut-off event',
      ],
      ['breaks HTTP', (call) => call.response.socket.write('not a chunk\r\n'), 'broke off its reply'],
      ['sends an endless event', (call) => flood(call, `data: ${'x'.repeat(65_536)}`), 'too large'],
      ['stalls', () => {}, 'did not answer within', IMPATIENT],
      ['sends only comments', (call) => drip(call, ': ping\n\n'), 'did not answer within', IMPATIENT],
      ['trickles an event that never ends', (call) => drip(call, 'd'), 'did not answer within', IMPATIENT],
    ].map(([what, breakOff, words, model = 'p/m']) => ({ what, breakOff, words, model })),
  )(
    'that $what mid-stream: an error event, no stop, no replay, and a charge',
    async ({ breakOff, words, model }) => {
      const calls = [];
      const script = (call) => calls.push(call) && call.say(3);
      const response = await begin({ model, stream: true, fallbacks: ['p/m'], script });
      void breakOff(calls[0]);
      const text = (await response.toArray()).join('');
      const events = [...text.matchAll(/^data: (.*)$/gm)].map(([, json]) => JSON.parse(json));
      expect(events.pop().error.message).toContain(words);
      expect(events.map(({ choices: [{ delta, finish_reason }] }) => [delta.content, finish_reason])).toEqual(
        [
          ['', null],
          [TOKEN.repeat(3), null],
        ],
      );
      expect(calls).toHaveLength(1);
      await calls[0].closed;
    },
  );

  test("that breaks off makes OpenAI's SDK throw, and is logged as a failure", async () => {
    const script = (call) => call.say() && call.response.end();
    const { user, body } = meter.request('hard', { stream: true, script });
    const options = { body, headers: { 'content-type': 'application/json', 'x-request-id': user } };
    const stream = await gateway.sdk(tokenOf('hard')).post('/chat/completions', { ...options, stream: true });
    await expect(Array.fromAsync(stream)).rejects.toThrow('closed the stream');
    expect(await gateway.recordOf(user)).toMatchObject({ level: 'warn', outputTokens: 1, estimated: true });
  });

  test.each([
    ['resets at once', (call) => call.response.socket.resetAndDestroy()],
    ['does not speak HTTP', (call) => call.response.socket.end('SSH-2.0-OpenSSH\r\n')],
    [
      'sends endless headers',
      (call) => call.response.socket.write(`HTTP/1.1 200 OK\r\nx: ${'x'.repeat(1e6)}`),
    ],
    ['sends an endless error', (call) => call.response.writeHead(500) && flood(call, 'x'.repeat(65_536))],
  ])('that %s: 502, and no charge', async (_what, script) => {
    for (const stream of [true, false]) expect((await chat({ stream, script })).status).toBe(502);
  });

  test.each([true, false])(
    'that never answers (stream: %s): 504, and a charge for the input',
    async (stream) => {
      expect((await chat({ model: IMPATIENT, stream, script: (call) => call.produce(0) })).status).toBe(504);
    },
  );

  test('that sends only comments before any content times out, and the fallback answers', async () => {
    let calls = 0;
    function script(call) {
      call.produce(0);
      if (calls++ === 0) return call.write(OPENING) && drip(call, ': ping\n\n');
      call.say();
      call.end();
    }
    const reply = await chat({ model: IMPATIENT, stream: true, fallbacks: ['p/m'], script });
    expect(reply).toMatchObject({ content: TOKEN, done: true });
  });

  test('that trickles a stream byte by byte: it arrives whole', async () => {
    async function script(call) {
      call.produce(2);
      for (const byte of Buffer.from(delta('北京'))) {
        call.write(Buffer.of(byte));
        await sleep(1);
      }
      call.end();
    }
    expect(await chat({ stream: true, script })).toMatchObject({ content: '北京', done: true });
  });

  test('that trickles a whole reply without end: 504', async () => {
    function script(call) {
      call.produce(CAP);
      call.response.writeHead(200, JSON_TYPE).write(`{"id":"${TOKEN.repeat(CAP)}`);
      return drip(call, 'x');
    }
    expect((await chat({ model: IMPATIENT, script })).status).toBe(504);
  });

  test('that cuts a whole reply short: 502, and a charge for what came', async () => {
    function script(call) {
      call.produce(10);
      call.response.writeHead(200, { ...JSON_TYPE, 'content-length': 999 });
      call.response.write('{"id":"'.padEnd(40, 'x'), () => call.response.socket.end());
    }
    expect((await chat({ script })).status).toBe(502);
  });

  test('that sends an endless whole reply: 502, and a charge of no more than was held', async () => {
    function script(call) {
      call.produce(CAP);
      call.response.writeHead(200, JSON_TYPE);
      return flood(call, 'x'.repeat(2 ** 20));
    }
    expect(await chat({ script })).toMatchObject({ status: 502, text: expect.stringContaining('too large') });
  });

  test('that sends an endless stream: it is ended, with a charge of no more than was held', async () => {
    function script(call) {
      call.say(CAP);
      return flood(call, delta('x'.repeat(65_536)));
    }
    expect((await tailOf(await begin({ stream: true, script }))).tail).toContain('too large');
  });
});

describe('a client', () => {
  const PIECE = delta('x'.repeat(65_536));
  const PIECES = 1000;

  async function stall(model) {
    const provider = Promise.withResolvers();
    async function script(call) {
      call.say(CAP);
      const written = flood(call, PIECE, PIECES);
      provider.resolve({ call, written });
      if ((await written) === PIECES) call.end();
    }
    return { response: await begin({ model, stream: true, script }), ...(await provider.promise) };
  }

  test('that stops reading pauses the provider, and is cut off after the timeout', async () => {
    const { response, written } = await stall(IMPATIENT);
    expect(await gateway.recordOf(response.user)).toMatchObject({ status: 499 });
    // Only the kernel's socket buffers took any of the 65 MB.
    expect(await written).toBeLessThan(PIECES / 2);
  });

  test('that reads again gets everything', async () => {
    const { response, call } = await stall('p/m');
    await until(() => call.response.writableNeedDrain);
    await traffic.flows(5);
    const { size, tail } = await tailOf(response);
    expect(size).toBeGreaterThan(PIECES * PIECE.length);
    expect(tail).toMatch(/\[DONE\]\n\n$/);
  });

  test('that resets mid-stream ends the call, 50 times at once', async () => {
    await times(50, async () => {
      const ended = gate();
      const script = (call) => {
        call.say(2);
        return call.closed.then(ended.open);
      };
      (await begin({ stream: true, script })).socket.resetAndDestroy();
      await ended.opened;
    });
  });

  test('that sends slowly holds nothing meanwhile, and pays only if it finishes', async () => {
    const senders = await times(100, async () => {
      const { body } = meter.request('hard');
      const head = `POST /v1/chat/completions HTTP/1.1\r\nhost: weir\r\nx-bf-vk: ${tokenOf('hard')}\r\n`;
      const socket = connect(new URL(gateway.url).port, '127.0.0.1').setNoDelay();
      await once(socket, 'connect');
      return { socket, text: `${head}connection: close\r\ncontent-length: ${body.length}\r\n\r\n${body}` };
    });
    const shortest = Math.min(...senders.map(({ text }) => text.length));
    let sent = 0;
    for (; sent + 20 < shortest; sent += 20) {
      for (const { socket, text } of senders) socket.write(text.slice(sent, sent + 20));
      await traffic.flows(1);
    }
    await traffic.stop();
    await meter.expectExact(gateway);

    traffic = startTraffic(meter, [gateway]);
    for (const { socket } of senders.splice(50)) socket.destroy();
    for (const { socket, text } of senders) socket.write(text.slice(sent));
    for (const { socket } of senders) expect((await socket.toArray()).join('')).toMatch(/^HTTP\/1.1 200/);
  });
});
