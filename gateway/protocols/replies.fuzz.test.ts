import * as fc from 'fast-check';
import { bridgeTo, parseAt } from '../../test/support/codecs.ts';
import { damaged, fuzz, mutantsOf } from '../../test/support/fuzz.ts';
import { awsEvent, REPLIES } from '../../test/support/vendors/replies.ts';
import { REQUESTS } from '../../test/support/vendors/requests.ts';
import { GatewayError } from '../base/errors.ts';
import { providerError } from '../providers/upstream-error.ts';
import { eventStreamFraming } from './frames/event-stream.ts';
import { MAX_FRAME_SIZE } from './frames/frames.ts';
import { sseFraming } from './frames/sse.ts';
import { findEndpoint } from './paths.ts';
import { readError } from './provider-errors.ts';

const CLIENTS = Object.keys(REQUESTS).filter((path) => parseAt(path, REQUESTS[path]).wire);
const WIRES = Object.keys(REPLIES);
const ANSWER = {
  thought: 'Hmm',
  signature: 'c2ln',
  text: 'Sunny in 北京',
  calls: ['f', 'patch'].map((name) => ({ id: name, name, args: '{"input":"北京"}' })),
};
const ERROR = { type: 'error', error: { type: 'a', code: 'b', status: 429, message: 'c', details: [{}] } };

const bridgesTo = (wire) =>
  CLIENTS.map((path) => ({
    protocol: findEndpoint('POST', path, new URLSearchParams('alt=sse')).protocol,
    bridge: bridgeTo(wire, parseAt(path, REQUESTS[path])),
  }));

/** An error can be shown to the client, and usage can be charged. */
function checkOutcome({ error, usage = {}, uncountedTokens = 0 }, protocol) {
  const counts = [uncountedTokens, ...Object.values(usage).filter((value) => typeof value === 'number')];
  if (!counts.every((count) => count >= 0 && count < Number.POSITIVE_INFINITY))
    throw new Error(`The usage is ${counts}`);
  if (!error) return;
  if (!(error instanceof GatewayError && error.status >= 400 && error.status <= 599)) throw error;
  const shown = providerError(error, { secrets: ['a-provider-key'] });
  JSON.parse(protocol.errorBody(shown));
  protocol.errorHeaders?.(shown);
  protocol.errorEvent(shown);
}

function readWhole({ bridge, protocol }, text) {
  const reply = bridge.readReply(text);
  checkOutcome(reply, protocol);
  if (!reply.error && !reply.type) JSON.parse(reply.render('{}'));
  return reply;
}

function readStream({ bridge, protocol }, chunks) {
  const stream = bridge.openStream(() => '{}');
  for (const chunk of chunks) stream.push(chunk);
  stream.end();
  checkOutcome(stream, protocol);
  if (!stream.error && stream.closing === undefined) throw new Error('It neither closed nor failed');
  return stream;
}

function eventsOf(wire) {
  const events = [];
  const reader = (wire === 'bedrock' ? eventStreamFraming : sseFraming)(({ name, data }) => {
    if (data !== '[DONE]') events.push([name, JSON.parse(data)]);
  });
  for (const chunk of REPLIES[wire](ANSWER)[1]) reader.push(chunk);
  return events;
}

function framed(wire, event) {
  const [name, json = null] = Array.isArray(event) ? event : [undefined, event];
  const named = typeof name === 'string' && name;
  return wire === 'bedrock'
    ? awsEvent(named || '', json)
    : Buffer.from(`${named ? `event: ${name}\n` : ''}data: ${JSON.stringify(json)}\n\n`);
}

describe.each(WIRES)('from %s, every client gets an answer or an error for', (wire) => {
  const bridges = bridgesTo(wire);
  const [whole, chunks] = REPLIES[wire](ANSWER);

  test('a reply with wrong values', async () => {
    for (const to of bridges) expect(readWhole(to, JSON.stringify(whole)).error).toBeUndefined();
    await fuzz(
      150,
      fc.property(mutantsOf(whole), (reply) => {
        for (const to of bridges) readWhole(to, JSON.stringify(reply));
      }),
    );
  });

  test('events with wrong values, or out of order', async () => {
    const events = eventsOf(wire);
    const read = (list) => {
      const bytes = list.map((event) => framed(wire, event));
      return bridges.map((to) => readStream(to, bytes));
    };
    for (const { error } of read(events)) expect(error).toBeUndefined();
    const lists = fc.oneof(mutantsOf(events), mutantsOf(events), fc.shuffledSubarray(events));
    await fuzz(
      60,
      fc.property(lists, (list) => void read(list)),
    );
  });

  test('a stream with damaged bytes', async () => {
    await fuzz(
      100,
      fc.property(fc.nat(bridges.length - 1), damaged(Buffer.concat(chunks)), (index, bytes) => {
        readStream(bridges[index], [bytes]);
      }),
    );
  });

  test('an error with wrong values', async () => {
    await fuzz(
      30,
      fc.property(mutantsOf(ERROR), (error) => {
        for (const to of bridges) {
          checkOutcome({ error: readError(400, JSON.stringify(error)) }, to.protocol);
          readWhole(to, JSON.stringify(error));
          readStream(to, [framed(wire, ['error', error])]);
        }
      }),
    );
  });

  test('an error that is nested deeper than the stack', () => {
    const text = `{"error":{"message":${'['.repeat(50_000)}${']'.repeat(50_000)}}}`;
    for (const to of bridges) {
      checkOutcome({ error: readError(400, text) }, to.protocol);
      expect(readWhole(to, text).error.type).toBe('upstream_bad_response');
    }
  });

  test('an event that never ends', () => {
    const stream = bridges[0].bridge.openStream(() => '{}');
    stream.push(wire === 'bedrock' ? Buffer.from([0x02, 0, 0, 1]) : Buffer.from('data: '));
    stream.push(Buffer.alloc(MAX_FRAME_SIZE + 1, 'a'));
    expect(stream.error.message).toContain('too large');
  });
});

const usage = { input_tokens: 1, output_tokens: 2, input_tokens_details: { image_tokens: 1 }, seconds: 3 };
const fannedOut = (reply) => ({ replies: [JSON.stringify(reply)] });

test.each(
  [
    ['/v1/embeddings', 'chat', { data: [{ embedding: [1] }], usage: { prompt_tokens: 1 } }],
    ['/v1/embeddings', 'gemini', { embeddings: [{ values: [1, 2] }], usageMetadata: { a: 1 } }, fannedOut],
    [
      '/v1/embeddings',
      'cohere',
      { embeddings: { float: [[1, 2]] }, meta: { billed_units: usage } },
      fannedOut,
    ],
    ['/v1beta/models/m:embedContent', 'chat', { data: [{ index: 0, embedding: [1] }], usage }, fannedOut],
    ['/v1/rerank', 'cohere', { results: [{ index: 1 }], meta: { billed_units: { search_units: 1 } } }],
    ['/v1/images/generations', 'chat', { data: [{ url: 'a' }], usage }],
    ['/v1/videos', 'chat', { id: 'video_1', status: 'queued', seconds: '4' }],
  ].map(([path, wire, sample, wrap]) => ({ path, wire, sample, wrap })),
)('a damaged reply to $path from $wire is an answer or an error', async ({ path, wire, sample, wrap }) => {
  const { protocol } = findEndpoint('POST', path, new URLSearchParams());
  const to = { protocol, bridge: bridgeTo(wire, parseAt(path, REQUESTS[path])) };
  const read = (reply) => readWhole(to, JSON.stringify(wrap?.(reply) ?? reply));
  expect(read(sample).error).toBeUndefined();
  await fuzz(
    100,
    fc.property(mutantsOf(sample), (reply) => void read(reply)),
  );
});
