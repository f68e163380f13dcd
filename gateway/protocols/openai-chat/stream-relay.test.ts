import * as fc from 'fast-check';
import { SEED } from '../../../test/support/seeded.ts';
import { ChatStreamRelay } from './stream-relay.ts';

const event = (fields) => `data: ${JSON.stringify(fields)}\n\n`;
const choice = (delta, finish_reason = null, index = 0) => ({ choices: [{ index, delta, finish_reason }] });
const usage = { prompt_tokens: 3, completion_tokens: 2 };
const [opening, text, stop, counted] = [
  choice({ role: 'assistant', content: '' }),
  choice({ content: '北京' }),
  choice({}, 'stop'),
  { choices: [], usage },
];
const DONE = 'data: [DONE]\n\n';

function relay(pieces, wantsUsage = false) {
  const stream = new ChatStreamRelay(wantsUsage, () => '0');
  const output = pieces.map((piece) => stream.push(Buffer.from(piece))).join('') + stream.end();
  const events = [...output.matchAll(/^data: (.*)\n\n/gm)].map(([, data]) => ({
    ...JSON.parse(data),
    extra_fields: undefined,
  }));
  return {
    output,
    events,
    whole: stream.closing === DONE,
    status: stream.error?.status,
    tokens: stream.usage?.outputTokens,
    uncounted: stream.uncountedTokens,
  };
}

test.each([
  {
    name: 'hides usage that the client did not ask for',
    sent: [text, stop, counted, DONE],
    want: { events: [text, stop], whole: true, tokens: 2, uncounted: 0 },
  },
  {
    name: 'passes usage that it asked for',
    wantsUsage: true,
    sent: [text, stop, counted, DONE],
    want: { events: [text, stop, counted] },
  },
  {
    name: 'gives a usage event its empty choices',
    wantsUsage: true,
    sent: [stop, { usage }, DONE],
    want: { events: [stop, counted] },
  },
  {
    name: "makes a usage event of Groq's own field",
    wantsUsage: true,
    sent: [{ ...stop, x_groq: { usage } }, DONE],
    want: { events: [stop, counted], tokens: 2 },
  },
  { name: 'accepts a finish reason without [DONE]', sent: [text, stop], want: { whole: true, uncounted: 2 } },
  { name: 'accepts [DONE] without a finish reason', sent: [text, DONE], want: { whole: true } },
  {
    name: 'accepts a last event without its blank line',
    sent: [text, 'data: [DONE]'],
    want: { whole: true },
  },
  {
    name: 'reports a cut stream',
    sent: [opening, text],
    want: { events: [opening, text], whole: false, status: 502 },
  },
  {
    name: 'reports a cut inside an event',
    sent: [text, 'data: {"choi'],
    want: { events: [text], status: 502 },
  },
  {
    name: 'reports one of two choices unfinished',
    sent: [choice({ content: 'b' }, null, 1), stop],
    want: { status: 502 },
  },
  { name: 'reports a stream with no answer', sent: [DONE], want: { output: '', status: 502 } },
  {
    name: 'sends nothing when an error precedes content',
    sent: [opening, { error: { type: 'overloaded_error' } }],
    want: { output: '', status: 502 },
  },
  {
    name: "keeps an error's status and usage",
    sent: [text, { error: { code: 429 }, usage }, text],
    want: { events: [text], status: 429, tokens: 2 },
  },
  {
    name: 'counts output that follows a running total',
    sent: [{ ...text, usage }, text],
    want: { tokens: 2, uncounted: 2 },
  },
  {
    name: 'refuses an endless event',
    sent: [`data: ${'x'.repeat(33 * 2 ** 20)}`, `\n\n${event(stop)}`],
    want: { output: '', status: 502 },
  },
])('$name', ({ sent, wantsUsage, want }) => {
  expect(
    relay(
      sent.map((item) => (typeof item === 'string' ? item : event(item))),
      wantsUsage,
    ),
  ).toMatchObject(want);
});

test('no way of cutting a stream changes the result', async () => {
  const sse = `: comment\n\n${[opening, text, choice({ content: '🙂' }), stop, counted].map(event).join('')}${DONE}`;
  for (const bytes of [sse, sse.replaceAll('\n', '\r\n')].map((form) => Buffer.from(form))) {
    const expected = relay([sse], true);
    expect(expected.output).toContain('北京');
    await fc.assert(
      fc.property(fc.array(fc.nat(bytes.length), { maxLength: 200, size: 'max' }), (cuts) => {
        const ends = [...cuts.sort((a, b) => a - b), bytes.length];
        expect(
          relay(
            ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end)),
            true,
          ),
        ).toEqual(expected);
      }),
      { seed: SEED },
    );
  }
});
