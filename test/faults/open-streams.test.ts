import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CLIENTS } from '../support/costly-inputs.ts';
import { grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { ROOT, tempDir } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { wireOf } from '../support/vendors/real-names.ts';
import { REPLIES } from '../support/vendors/replies.ts';
import { targetResources } from '../support/vendors/strict-providers.ts';
import { until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

/** What a stream keeps of its request after its first content is either next to nothing, or counted. */

const MEGABYTE_OF_TEXT = `’${'a'.repeat(2 ** 20)}`;

async function startStage() {
  const provider = await startStandIn((call) => {
    const [, events] = REPLIES[wireOf(call)]({ text: 'Hello', calls: [] });
    call.write(Buffer.concat(events.slice(0, events.findIndex((event) => event.includes('"He')) + 1)));
  });
  const probeFile = join(tempDir(), 'heap.json');
  const gateway = await startGateway(
    [targetResources(provider.origin), keyWithToken('quiet', { providers: [grant('*')] })],
    {
      env: {
        NODE_OPTIONS: `--max-old-space-size=192 --import=${join(ROOT, 'test/support/heap-probe.ts')}`,
        HEAP_PROBE_FILE: probeFile,
      },
      settings: { overload: { maxDelay: '1m' } },
    },
  );
  const replies = [];
  /** Gives the status. The stream stays open. */
  async function open(key, [path, body]) {
    const streamed = path
      .replace(':generateContent', ':streamGenerateContent?alt=sse')
      .replace(/converse$/, 'converse-stream');
    const reply = await fetch(gateway.url + streamed, {
      method: 'POST',
      headers: { 'x-bf-vk': tokenOf(key) },
      body: JSON.stringify(streamed === path ? { ...body, stream: true } : body),
    });
    // Node cancels the body of a Response that is collected.
    replies.push(reply);
    return reply.status;
  }
  async function liveMegabytes() {
    rmSync(probeFile, { force: true });
    gateway.signal('SIGUSR2');
    return (await until(() => JSON.parse(readFileSync(probeFile, 'utf8')), 30_000)).heapMb;
  }
  async function hangUp() {
    expect(provider.calls.filter(({ response }) => response.destroyed)).toHaveLength(0);
    await Promise.all(replies.map(({ body }) => body.cancel()));
  }
  return { open, liveMegabytes, hangUp };
}

test('no pair of protocols keeps its prompt', async () => {
  const { open, liveMegabytes, hangUp } = await startStage();
  const kept = {};
  for (const [client, requestTo] of Object.entries(CLIENTS)) {
    const openAll = async () => {
      for (const target of ['openai', 'responses', 'anthropic', 'gemini', 'bedrock'])
        expect(await open('app', requestTo(target, MEGABYTE_OF_TEXT))).toBe(200);
    };
    await openAll();
    const before = await liveMegabytes();
    for (let round = 0; round < 3; round++) await openAll();
    // One pair that kept one copy would add 3 MB.
    const added = (await liveMegabytes()) - before;
    if (added > 2.5) kept[client] = added;
  }
  await hangUp();
  expect(kept).toEqual({});
}, 180_000);

test.each([
  ['instructions, which the reply repeats', 'responses', { instructions: MEGABYTE_OF_TEXT }],
  ["a tool's name", 'chat', { tools: [{ type: 'function', function: { name: MEGABYTE_OF_TEXT } }] }],
  ['the user', 'chat', { user: MEGABYTE_OF_TEXT }],
])(
  'streams that keep %s fill only their own share',
  async (_name, client, fields) => {
    const { open, hangUp } = await startStage();
    const [path, body] = CLIENTS[client]('gemini', 'Hi');
    let opened = 0;
    while (opened < 60 && (await open('app', [path, { ...body, ...fields }])) === 200) opened++;
    expect(opened).toBeGreaterThan(20);
    expect(opened).toBeLessThan(60);
    expect(await open('quiet', [path, body])).toBe(200);
    await hangUp();
  },
  120_000,
);
