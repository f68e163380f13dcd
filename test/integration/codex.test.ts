import { get } from 'node:http';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync, zstdCompressSync } from 'node:zlib';
import { tokenOf } from '../support/resources.ts';
import { answerIn, useVendors } from '../support/vendors/real-names.ts';
import { REPLIES } from '../support/vendors/replies.ts';
import { MESSAGES } from '../support/weir.ts';

const stage = useVendors(['anthropic', 'openai', 'xai'], { settings: { requests: { maxBodyMegabytes: 1 } } });
const [CLAUDE, GPT] = ['anthropic/claude-haiku-4-5', 'openai/gpt-5.5'];
const parameters = { type: 'object', properties: { query: { type: 'string' } } };
const found = {
  type: 'namespace',
  name: 'files',
  description: '',
  tools: [{ type: 'function', name: 'open', parameters }],
};
const calling =
  (name, args = '{"query":"a"}') =>
  (call) =>
    answerIn(call, { calls: [{ id: 'c1', name, args }] });
const sdk = (key = 'app') => stage.gateway.sdk(tokenOf(key));

describe.each([false, true])('with stream: %s', (stream) => {
  const create = (body) =>
    stream ? sdk().responses.stream(body).finalResponse() : sdk().responses.create(body);

  test.each([CLAUDE, 'xai/grok-4.5'])(
    '%s gets the tools that are declared in the input, and calls them by their own names',
    async (model) => {
      const tools = [
        { type: 'namespace', name: 'functions', description: '', tools: [{ type: 'custom', name: 'exec' }] },
        found,
      ];
      stage.standIn.handle = calling('exec', '{"input":"ls"}');
      const { output } = await create({
        model,
        input: [{ type: 'additional_tools', role: 'developer', tools }, ...MESSAGES],
      });
      expect(stage.sent.tools.map(({ name }) => name)).toEqual(['exec', 'files__open']);
      expect(output.at(-1)).toMatchObject({
        type: 'custom_tool_call',
        namespace: 'functions',
        name: 'exec',
        input: 'ls',
      });
    },
  );

  test("the client's own tool search is called, and what it finds can be", async () => {
    const tools = [{ type: 'tool_search', execution: 'client', parameters }];
    stage.standIn.handle = calling('tool_search');
    const search = (await create({ model: CLAUDE, tools, input: MESSAGES })).output.at(-1);
    expect(search).toMatchObject({
      type: 'tool_search_call',
      execution: 'client',
      arguments: { query: 'a' },
    });
    stage.standIn.handle = calling('files__open');
    const input = [
      ...MESSAGES,
      search,
      { type: 'tool_search_output', execution: 'client', call_id: search.call_id, tools: [found] },
    ];
    expect((await create({ model: CLAUDE, tools, input })).output.at(-1)).toMatchObject({
      namespace: 'files',
      name: 'open',
    });
    expect(stage.sent.messages[2].content[0]).toMatchObject({
      tool_use_id: 'c1',
      content: [{ text: expect.stringContaining('files__open') }],
    });
  });

  test('a compaction_trigger gets a summary that any model can go on from', async () => {
    stage.standIn.handle = (call) => answerIn(call, { text: 'The gist' });
    const { output } = await create({ model: CLAUDE, input: [...MESSAGES, { type: 'compaction_trigger' }] });
    expect(output).toMatchObject([{ type: 'compaction' }]);
    for (const model of [CLAUDE, GPT]) {
      await stage.responses(model, { input: [...output, ...MESSAGES] });
      expect(stage.call.raw).toContain('The gist');
    }
  });
});

test("Codex's default web search is dropped and reported, and one that a client asked for is refused by name", async () => {
  const { headers } = await stage.responses(
    CLAUDE,
    { tools: [{ type: 'web_search' }] },
    { originator: 'codex_cli_rs' },
  );
  expect(headers['x-weir-dropped-params']).toBe('tools[].web_search');
  expect((await stage.responses(CLAUDE, { tools: [{ type: 'web_search' }] })).body.error.message).toContain(
    'web_search',
  );
});

describe('/responses/compact', () => {
  test('is charged at OpenAI, and its item is only for the key that got it', async () => {
    const item = { id: 'cmp_1', type: 'compaction', encrypted_content: 'QUJDREVG' };
    stage.standIn.handle = (call) =>
      call.json(200, {
        id: 'resp_c',
        object: 'response.compaction',
        output: [item],
        usage: { input_tokens: 1000, output_tokens: 100 },
      });
    const { data, response } = await sdk().responses.compact({ model: GPT, input: 'Hi' }).withResponse();
    expect([stage.call.path, stage.sent, data.output]).toEqual([
      '/openai/responses/compact',
      { model: 'gpt-5.5', input: 'Hi' },
      [item],
    ]);
    expect(response.headers.get('x-bifrost-cost')).toBe('0.008');
    expect((await stage.responses(GPT, { input: [item] }, {}, 'free')).status).toBe(404);
  });

  test("asks any other model for a summary, and keeps the user's messages", async () => {
    stage.standIn.handle = (call) => answerIn(call, { text: 'The gist' });
    const { object, output } = await sdk().responses.compact({
      model: CLAUDE,
      input: [...MESSAGES, { role: 'assistant', content: 'Long' }],
    });
    expect([object, output.map(({ role, type }) => role ?? type)]).toEqual([
      'response.compaction',
      ['user', 'compaction'],
    ]);
    await stage.responses(CLAUDE, { input: output });
    expect(stage.call.raw).toMatch(/Hi.*The gist/);
  });
});

test('a WebSocket on /v1/responses gets 426', async () => {
  const headers = { connection: 'Upgrade', upgrade: 'websocket' };
  expect(
    await new Promise((resolve) =>
      get(`${stage.gateway.url}/v1/responses`, { headers }, (reply) => resolve(reply.resume().statusCode)),
    ),
  ).toBe(426);
});

describe.each([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
  ['zstd', zstdCompressSync],
])('in %s', (encoding, compress) => {
  const packed = (content) => compress(JSON.stringify({ model: GPT, messages: [{ role: 'user', content }] }));
  const post = (body) =>
    stage.gateway.chat(tokenOf('app'), body, { headers: { 'content-encoding': encoding } });

  test('a request is read, up to the limit on what it expands to', async () => {
    expect([
      (await post(packed('北'.repeat(100_000)))).status,
      stage.sent.messages[0].content.length,
    ]).toEqual([200, 100_000]);
    expect((await post(packed('a'.repeat(2e6)))).status).toBe(413);
    expect((await post(packed('Hi').subarray(0, 20))).status).toBe(400);
  });

  test.each([false, true])("a provider's reply is read, with stream: %s", async (stream) => {
    const text = 'Hello '.repeat(50_000);
    const [whole, events] = REPLIES.chat({ text, calls: [] });
    const headers = {
      'content-encoding': encoding,
      'content-type': stream ? 'text/event-stream' : 'application/json',
    };
    stage.standIn.handle = (call) =>
      call.response
        .writeHead(200, headers)
        .end(compress(stream ? Buffer.concat(events) : JSON.stringify(whole)));
    const { content, body } = await stage.gateway.chat(tokenOf('app'), { model: GPT, stream });
    expect((content ?? body.choices[0].message.content) === text).toBe(true);
  });
});

test('an unknown encoding is refused by name', async () => {
  const { status, body } = await stage.chat(GPT, {}, { 'content-encoding': 'lzma' });
  expect([status, body.error.message]).toEqual([415, expect.stringContaining('"lzma"')]);
});

test('Codex is told of a lasting limit without Retry-After, which other clients keep', async () => {
  stage.standIn.handle = (call) => call.fail(429, { 'retry-after': '3600' });
  const codex = await stage.responses('openai/gpt-4.1', {}, { originator: 'codex_exec' });
  expect([codex.status, codex.headers['retry-after']]).toEqual([400, undefined]);
  expect(Date.parse(codex.headers['x-weir-resets-at'])).toBeGreaterThan(Date.now() + 3_000_000);
  const other = await stage.responses('openai/gpt-4o');
  expect([other.status, other.headers['retry-after']]).toEqual([429, '3600']);
});
