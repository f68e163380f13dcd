import * as fc from 'fast-check';
import { vendorOf } from '../../crds/vendors.ts';
import { SEED } from '../../test/support/seeded.ts';
import { REPLIES } from '../../test/support/vendors/replies.ts';
import { TranslationNotes } from './notes.ts';
import { findEndpoint } from './paths.ts';

const messages = [{ role: 'user', content: [{ type: 'text', text: 'Hi' }] }];
const CLIENTS = {
  chat: ['/v1/chat/completions', { messages, stream_options: { include_usage: true } }],
  responses: ['/v1/responses', { input: 'Hi' }],
  anthropic: ['/v1/messages', { messages, max_tokens: 100 }],
  gemini: ['/v1beta/models/m:streamGenerateContent', { contents: [{ parts: [{ text: 'Hi' }] }] }],
  bedrock: ['/bedrock/model/m/converse-stream', { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] }],
};
const ANSWER = {
  thought: 'Hmm, 北京 🙂',
  signature: 'c2ln',
  text: 'It is "sunny"\n in 北京 🙂',
  calls: ['a', 'b'].map((id) => ({ id, name: 'f', args: '{"city":"北京"}' })),
};

function relay(client, wire, pieces) {
  const [path, body] = CLIENTS[client];
  const query = new URLSearchParams('alt=sse');
  const request = findEndpoint('POST', path, query).parse(
    Buffer.from(JSON.stringify({ model: 'm', stream: true, ...body })),
    { headers: {}, query },
  );
  const type = wire === 'chat' || wire === 'responses' ? 'openai' : wire;
  const stream = request
    .bridge({
      provider: { name: 'p', entry: { type }, vendor: vendorOf(type), quirks: {} },
      model: {
        name: 'm',
        upstream: 'm',
        base: 'claude',
        api: type === 'openai' ? wire : undefined,
        rules: { dialect: 'claude' },
      },
      compat: {},
      notes: new TranslationNotes('p', {}),
    })
    .openStream(() => '{}');
  const events = pieces.map((piece) => stream.push(piece)).join('') + stream.end();
  // Times, and the ids made up for a provider that gives none, differ from run to run.
  const steady = (text) => text?.replace(/"(created|created_at)":\d+|[0-9a-f-]{32,}/g, '');
  const closing =
    client === 'bedrock' && wire !== 'bedrock'
      ? stream.closing?.match(/"(stopReason|usage)":[^}]*/g)
      : steady(stream.closing);
  return { events: steady(events), closing, usage: stream.usage, error: stream.error?.type };
}

const pairs = Object.keys(CLIENTS).flatMap((client) =>
  Object.keys(REPLIES).map((wire) => ({ client, wire })),
);

test.each(pairs)(
  "no way of cutting $wire's stream changes what a $client client gets",
  async ({ client, wire }) => {
    const bytes = Buffer.concat(REPLIES[wire](ANSWER)[1]);
    const expected = relay(client, wire, [bytes]);
    expect(expected).toMatchObject({
      error: undefined,
      closing: expect.anything(),
      events: expect.stringContaining('It is'),
    });
    await fc.assert(
      fc.property(fc.array(fc.nat(bytes.length), { maxLength: 400, size: 'max' }), (cuts) => {
        const ends = [...cuts.sort((a, b) => a - b), bytes.length];
        expect(
          relay(
            client,
            wire,
            ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end)),
          ),
        ).toEqual(expected);
      }),
      { seed: SEED, numRuns: 30 },
    );
  },
);

test.each(pairs)(
  "$wire's stream, ended anywhere before its stop reason, is an error to a $client client",
  async ({ client, wire }) => {
    const bytes = Buffer.concat(REPLIES[wire](ANSWER)[1]);
    const stop = bytes
      .toString('latin1')
      .search(/"finish_reason":"|response\.completed|"stop_reason":"|finishReason|stopReason/);
    await fc.assert(
      fc.property(fc.nat(stop), (length) => {
        expect(relay(client, wire, [bytes.subarray(0, length)])).toMatchObject({
          error: 'upstream_bad_response',
          closing: undefined,
        });
      }),
      { seed: SEED, numRuns: 30 },
    );
  },
);
