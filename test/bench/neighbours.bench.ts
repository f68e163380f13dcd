import { COSTLY_INPUTS, filled } from '../support/costly-inputs.ts';
import { startNeighbours } from '../support/neighbours.ts';
import { idOf } from '../support/vendors/stage.ts';
import { times, until } from '../support/wait.ts';

/** How long one key's costly requests hold up another key's stream, and how their cost grows with their size. */

const ROUNDS = 5;
const print = (...cells) => process.stderr.write(`| ${cells.join(' | ')} |\n`);
const chosen = new RegExp(process.env.WEIR_BENCH_INPUTS ?? '');

async function measure({ gateway, send, besideQuietKey, megabytesOf, resetPeak }, input, body, atOnce = 1) {
  resetPeak();
  const startedMs = performance.now();
  const { result, failures, longestGapMs } = await besideQuietKey(async () => {
    const answers = await times(atOnce, () => send(input, body));
    await until(async () => !/^weir_active_requests ([3-9]|\d\d)/m.test(await gateway.metrics()), 120_000);
    return { answers, ms: performance.now() - startedMs };
  });
  expect(failures).toEqual([]);
  const peakMb = megabytesOf('VmHWM');
  return { ...result, longestGapMs, peakMb };
}

test('the longest gap in a stream beside each costly input', async () => {
  const stage = await startNeighbours();
  print('Input', 'Status', 'ms', 'Longest gap, ms', 'Peak MB');
  for (const input of COSTLY_INPUTS.filter(({ name }) => chosen.test(name))) {
    const body = input.body();
    for (const atOnce of input.name.includes('main thread') ? [1, 40] : [1]) {
      const { answers, ms, longestGapMs, peakMb } = await measure(stage, input, body, atOnce);
      const statuses = [
        ...new Set(
          answers.map(({ status, text }) =>
            status === input.status ? status : `${status} ${text}`.slice(0, 200),
          ),
        ),
      ];
      print(
        `${input.name}${atOnce > 1 ? `, ${atOnce} at once` : ''}`,
        statuses,
        ...[ms, longestGapMs, peakMb].map(Math.round),
      );
    }
  }
}, 1_800_000);

test('time and memory by the size of a translated body', async () => {
  const input = { path: '/v1/chat/completions' };
  const bodyOf = (messages) => ({ model: idOf('anthropic'), messages });
  const turns = (count) =>
    Array.from({ length: count }, (_, index) => ({
      role: index % 2 ? 'assistant' : 'user',
      content: 'word '.repeat(40),
    }));
  const bodies = [
    ...[0.2, 2, 9.9, 99].map((mb) => [
      `${mb} MB of text`,
      filled(bodyOf([{ role: 'user', content: '<long>' }]), mb),
    ]),
    ...[201, 2001, 20_001].map((count) => [
      `${count} messages`,
      Buffer.from(JSON.stringify(bodyOf(turns(count)))),
    ]),
  ];
  print('Body', 'Median ms', 'Added MB at the peak');
  for (const [name, body] of bodies) {
    const { gateway, send, megabytesOf, resetPeak } = await startNeighbours();
    await send(input, bodies[0][1]);
    const [beforeMb, timesMs] = [megabytesOf('VmRSS'), []];
    let addedMb;
    resetPeak();
    for (let round = 0; round <= ROUNDS; round++) {
      const startedMs = performance.now();
      expect((await send(input, body)).status).toBe(200);
      if (round > 0) timesMs.push(performance.now() - startedMs);
      addedMb ??= megabytesOf('VmHWM') - beforeMb;
    }
    print(name, timesMs.sort((a, b) => a - b)[ROUNDS >> 1].toFixed(1), Math.round(addedMb));
    await gateway.stop();
  }
}, 600_000);
