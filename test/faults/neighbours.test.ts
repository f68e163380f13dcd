import { gzipSync } from 'node:zlib';
import { COSTLY_INPUTS, filled, form } from '../support/costly-inputs.ts';
import { png } from '../support/media.ts';
import { CHART_MEMORY_MB, startNeighbours } from '../support/neighbours.ts';
import { eventually, gate, tally, times, until } from '../support/wait.ts';

/** Whatever the noisy key sends, the gateway stays under the chart's memory limit and the quiet key is served. */

const MB = 2 ** 20;
const CHAT = { path: '/v1/chat/completions' };
const prompt = (megabytes) =>
  filled({ model: 'p/m', messages: [{ role: 'user', content: '<long>' }] }, megabytes);
const named = (name) => COSTLY_INPUTS.find((input) => input.name === name);

let stage;
beforeAll(async () => {
  stage = await startNeighbours({ requests: { minBodyRate: { per: '5s' } } });
});

async function harmless(work) {
  const { gateway, besideQuietKey, megabytesOf } = stage;
  stage.resetPeak();
  const { result, failures } = await besideQuietKey(work);
  await eventually(async () => expect(await gateway.metrics()).toContain('weir_active_requests 0\n'), 60_000);
  expect([failures, gateway.alive, gateway.logs('unexpected error')]).toEqual([[], true, []]);
  expect(megabytesOf('VmHWM')).toBeLessThan(CHART_MEMORY_MB);
  return result;
}

const statusesOf = (answers) => Object.keys(tally(answers.map(({ status }) => status)));

test.each(COSTLY_INPUTS)('$name gets $status', async (input) => {
  const body = input.body();
  expect(await harmless(() => stage.send(input, body))).toMatchObject({ status: input.status });
});

test.each([
  ['a PDF, translated', 4],
  ['the most for the main thread', 60],
  ['the most messages for the main thread', 60],
  ['a million lists', 12],
  ['the most text in a form', 8],
  ['200 MB in zstd', 20],
  ['a reply of 60 MB', 4],
])(
  '%s, %d at once',
  async (name, count) => {
    const [input, body] = [named(name), named(name).body()];
    const answers = await harmless(() => times(count, () => stage.send(input, body)));
    expect(statusesOf(answers).filter((status) => status !== '503')).toEqual([String(input.status)]);
  },
  180_000,
);

test('bodies that a slow provider keeps waiting fill only their own share', async () => {
  const [held, body] = [gate(), prompt(1.9)];
  stage.sink.before = () => held.opened;
  const answers = await harmless(async () => {
    const open = Array.from({ length: 100 }, () => stage.send(CHAT, body));
    await until(async () => /^weir_overload_refusals_total [1-9]/m.test(await stage.gateway.metrics()));
    await Promise.all(open.map(({ sent }) => sent));
    const large = stage.send(CHAT, prompt(99));
    await large.sent;
    held.open();
    return Promise.all([...open, large]);
  });
  expect(statusesOf(answers)).toEqual(['200', '503']);
}, 120_000);

test.each([
  ['large bodies', CHAT, () => prompt(64), 6],
  ['small bodies', CHAT, () => prompt(3), 100],
  ['compressed bodies', { ...CHAT, headers: { 'content-encoding': 'gzip' } }, () => gzipSync(prompt(20)), 40],
  [
    'forms',
    named('the most text in a form'),
    () =>
      form([
        ['model', 'p/m'],
        ['prompt', Buffer.alloc(31 * MB, 'a')],
        ['image', png(), 'a.png'],
      ]),
    22,
  ],
])(
  '%s that never end are refused, or ended by the minimum rate',
  async (_name, input, make, count) => {
    const body = make();
    const answers = await harmless(() => times(count, () => stage.send(input, body, 100)));
    expect(statusesOf(answers).filter((status) => status !== '503')).toEqual(['408']);
  },
  120_000,
);
