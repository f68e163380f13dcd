import { providerAt, tokenOf } from '../support/resources.ts';
import { useGateway } from '../support/scene.ts';
import { delta, OPENING, USAGE } from '../support/stand-in.ts';
import { gate, until } from '../support/wait.ts';
import { MESSAGES } from '../support/weir.ts';

const scene = useGateway();
// Apart, since a keep-alive sends a slow stream's head before its status and headers are known.
const sceneWithKeepAlives = useGateway({ settings: { requests: { streamKeepAlive: '1s' } } });
const OVERLOADED = 'data: {"error":{"type":"overloaded_error","message":"Overloaded"}}\n\n';
const backup = (url) => providerAt('backup', url);
const isBackup = (call) => call.credential.endsWith('backup');

test('usage is always asked for and charged, and shown only on request', async () => {
  const { chat, limits } = await scene();
  const [hidden, shown] = [
    await chat({ stream: true }),
    await chat({ stream: true, stream_options: { include_usage: true } }),
  ];
  expect(hidden.text).not.toContain('"usage"');
  expect(shown.events.at(-1)).toMatchObject({
    choices: [],
    usage: USAGE,
    extra_fields: { chunk_index: 3, cost: { total_cost: 0.00002 } },
  });
  expect([hidden.done, shown.done]).toEqual([true, true]);
  expect(await limits()).toMatchObject([{ used: 0.00004, held: 0 }]);
});

test.each([true, false])(
  'a caller who hangs up (stream: %s) ends the call, and pays for input and output so far',
  async (stream) => {
    const { gateway, standIn, limits } = await scene({
      limits: [{ usd: 1, per: '1h' }, { concurrent: 1 }],
      handle: (call) => stream && call.write(OPENING + delta('12345678')),
    });
    const abort = new AbortController();
    const body = JSON.stringify({ model: 'p/m', messages: MESSAGES, stream });
    const reply = gateway
      .post(tokenOf('app'), body, { signal: abort.signal, headers: { 'x-request-id': `leaves-${stream}` } })
      .catch(() => {});
    await (stream ? reply : until(() => standIn.calls[0]));
    abort.abort();

    await standIn.calls[0].closed;
    const costNanoUsd = Math.ceil(body.length / 4) * 1000 + (stream ? 4000 : 0);
    expect(await gateway.recordOf(`leaves-${stream}`)).toMatchObject({
      status: 499,
      costNanoUsd,
      estimated: true,
    });
    expect(await limits()).toMatchObject([{ used: costNanoUsd / 1e9, held: 0 }, { used: 0 }]);
  },
);

test('an error before any content falls back, and the client sees one opening', async () => {
  const { chat } = await scene({
    more: backup,
    handle: (call) => (isBackup(call) ? call.answer() : call.write(OPENING + OVERLOADED)),
  });
  const reply = await chat({ stream: true, fallbacks: ['backup/m'] });
  expect(reply).toMatchObject({
    content: 'Hello',
    done: true,
    headers: { 'x-bifrost-provider': 'backup', 'x-bifrost-fallback-index': '1' },
  });
  expect(reply.text.match(/"role"/g)).toHaveLength(1);
  expect(await chat({ stream: true })).toMatchObject({
    status: 502,
    body: { error: { type: 'overloaded_error', message: 'Overloaded' } },
  });
});

test('a silent model is covered by keep-alives, between events, and can still fail over', async () => {
  const release = gate();
  const { openStream } = await sceneWithKeepAlives({
    more: backup,
    async handle(call) {
      if (isBackup(call)) return call.answer();
      call.write(OPENING + delta('never sent').slice(0, 30));
      await release.opened;
      call.response.end();
    },
  });
  const stream = await openStream({ fallbacks: ['backup/m'] });
  expect(stream.first).toMatch(/^(: keep-alive\n)+$/);
  release.open();
  const { text, content, done } = await stream.rest();
  expect([content, done]).toEqual(['Hello', true]);
  expect(text).not.toContain('keep-alive\n\n');
});

test('a provider that answers in one piece when asked to stream is an error, and is charged', async () => {
  const { chat, limits } = await scene({ handle: (call) => call.json(200, { choices: [], usage: USAGE }) });
  expect((await chat({ stream: true })).body.error.message).toContain('instead of streaming');
  expect(await limits()).toMatchObject([{ used: 0.00002 }]);
});
