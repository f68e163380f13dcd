import { randomUUID } from 'node:crypto';
import { formOf } from '../support/media.ts';
import { startRedis } from '../support/redis.ts';
import { grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const model = 'p/m';
const USAGE = { input_tokens: 1, output_tokens: 1 };
const line = (body) =>
  JSON.stringify({
    custom_id: 'a',
    method: 'POST',
    url: '/v1/responses',
    body: { model, input: 'Hi', ...body },
  });

describe.each(['Redis', 'SQLite'])('on %s', (store) => {
  let standIn;
  let gateway;
  /** What the provider's next response is. */
  let next = {};
  const objects = (lists = {}) => [
    providerAt('p', standIn.url, { type: 'openai' }),
    providerAt('claude', standIn.origin, { type: 'anthropic' }),
    keyWithToken('app', { providers: [grant('*')] }),
    keyWithToken('other', { providers: [grant('*')] }),
    keyWithToken('listed', {
      providers: [grant('p', { models: ['m', 'painter'], ...lists }), grant('claude')],
    }),
    keyWithToken('blocked', { providers: [grant('p', { blockedModels: ['gpt-image-1'] })] }),
  ];
  const send = (key, path, body?) => gateway.send(tokenOf(key), path, body, {}, body ? 'POST' : 'GET');
  const respond = (key, body) => send(key, '/v1/responses', { model, input: 'Hi', ...body });
  const upload = (key, purpose, text, more = []) =>
    fetch(`${gateway.url}/v1/files?provider=p`, {
      method: 'POST',
      headers: { 'x-bf-vk': tokenOf(key) },
      body: formOf([['purpose', purpose], ['file', new File([text], 'a.txt')], ...more]),
    });
  async function expectRefused(status, sending) {
    standIn.calls.length = 0;
    expect([(await sending()).status, standIn.calls.length]).toEqual([status, 0]);
  }

  beforeAll(async () => {
    let made = 0;
    standIn = await startStandIn((call) => {
      const fields = next;
      next = {};
      if (call.body.stream)
        return call.write(fields.events.map((each) => `data: ${JSON.stringify(each)}\n\n`).join(''));
      if (call.path.endsWith('/files')) return call.json(200, { id: `file-${++made}`, ...fields });
      if (call.path.endsWith('/messages'))
        return call.json(200, { content: [], stop_reason: 'end_turn', usage: USAGE, ...fields });
      call.json(200, { id: `resp_${++made}`, output: [], choices: [], usage: USAGE, ...fields });
    });
    const redis = store === 'Redis' ? (await startRedis()).url : undefined;
    gateway = await startGateway(objects(), {
      redis,
      settings: { ledger: { timeout: '20s' }, jobs: { pollInterval: '10m' } },
    });
    next = { id: 'file-A' };
    await upload('app', 'user_data', 'private');
    next = { id: 'resp_A', output: [{ id: 'ci_A', type: 'code_interpreter_call', container_id: 'cntr_A' }] };
    await respond('app', {});
  });

  test.each([
    { type: 'additional_tools', tools: [{ type: 'code_interpreter', container: { file_ids: ['file-A'] } }] },
    { type: 'tool_search_output', tools: [{ type: 'code_interpreter', container: 'cntr_A' }] },
    { type: 'shell_call', environment: { type: 'container_reference', container_id: 'cntr_A' } },
    { type: 'never_seen', sources: [{ attachment: 'file-A' }] },
    { type: 'never_seen', after: 'resp_A' },
    { type: 'never_seen', earlier_call_id: 'ci_A' },
  ])('only its owner may send %j, on any route', async (item) => {
    const body = { model, input: [item] };
    for (const path of ['', '/compact', '/input_tokens'])
      await expectRefused(404, () => send('other', `/v1/responses${path}`, body));
    await expectRefused(404, () => upload('other', 'batch', line(body)));
    const requests = [{ custom_id: 'a', body }];
    await expectRefused(404, () => send('other', '/v1/batches', { endpoint: '/v1/responses', requests }));
    expect((await respond('app', body)).status).toBe(200);
  });

  test.each([
    ['/v1/chat/completions', { messages: MESSAGES }],
    ['/v1/completions', { prompt: 'Hi' }],
    ['/v1/embeddings', { input: 'Hi' }],
    ['/v1/rerank', { query: 'Hi', documents: ['Hi'] }],
    ['/v1/audio/speech', { input: 'Hi' }],
    ['/v1/images/generations', { prompt: 'Hi' }],
    ['/v1/videos', { prompt: 'Hi' }],
    ['/v1/messages', { messages: MESSAGES, max_tokens: 1 }],
    ['/v1/messages/count_tokens', { messages: MESSAGES }],
    ['/v1beta/models/p/m:generateContent', { contents: [{ parts: [{ text: 'Hi' }] }] }],
    ['/v1beta/models/p/m:countTokens', { contents: [] }],
    ['/v1beta/models/p/m:embedContent', { content: {} }],
    ['/bedrock/model/p%2Fm/converse', { messages: MESSAGES }],
    ['/bedrock/model/p%2Fm/count-tokens', { input: { converse: { messages: MESSAGES } } }],
  ])("%s refuses another key's file in a field that it does not know", (path, body) =>
    expectRefused(404, () => send('other', path, { model, ...body, novel: [{ file_id: 'file-A' }] })),
  );

  test("a form cannot name another key's file, and neither can the first of two fields", async () => {
    await expectRefused(404, () => upload('other', 'user_data', 'a', [['copy[file_ids][]', 'file-A']]));
    const twice = `{"model":"${model}","input":[{"type":"x","file_id":"file-A","file_id":null}]}`;
    await expectRefused(400, () => send('other', '/v1/responses', twice));
  });

  test("a batch's later line cannot cover for an earlier one", () => {
    const lines = [{ previous_response_id: 'resp_outside' }, { conversation: 'resp_outside' }].map(line);
    return expectRefused(404, () => upload('other', 'batch', lines.join('\n')));
  });

  test('text, arguments, results and schemas may mention any id', async () => {
    const input = [
      { role: 'user', content: 'file-A' },
      { type: 'function_call', call_id: 'c', name: 'f', arguments: '{"file_id":"file-A"}' },
      { type: 'function_call_output', call_id: 'c', output: 'cntr_A' },
    ];
    const tools = [{ type: 'function', name: 'f', parameters: { default: { file_id: 'file-A' } } }];
    expect((await respond('other', { input, tools })).status).toBe(200);
  });

  test('naming a thing, or having it repeated, makes it no response or item of the key', async () => {
    for (const id of ['resp_claimed', 'shapeless']) {
      expect((await respond('other', { tools: [{ type: 'memory', container: id }] })).status).toBe(200);
      await expectRefused(404, () => send('other', `/v1/responses/${id}`));
      await expectRefused(404, () => respond('other', { input: [{ type: 'item_reference', id }] }));
    }
    const input = [{ type: 'message', role: 'user', id: 'msg_outside', content: 'Hi' }];
    next = { output: input };
    await send('other', '/v1/responses/compact', { model, input });
    await expectRefused(404, () => respond('other', { input: [{ id: 'msg_outside' }] }));
    await expectRefused(404, () => send('app', '/v1/responses/ci_A'));
  });

  test('what a provider returns to a key is taken from one that named it first', async () => {
    const tools = [{ type: 'code_interpreter', container: 'cntr_B' }];
    await respond('other', { tools });
    next = { output: [{ type: 'shell_call', environment: { container_id: 'cntr_B' } }] };
    await respond('app', {});
    expect((await respond('app', { tools })).status).toBe(200);
    await expectRefused(404, () => respond('other', { tools }));
  });

  test.each([
    {
      path: '/v1/responses',
      body: { model, input: 'Hi' },
      events: [
        { type: 'response.created', response: { id: 'resp_open' } },
        {
          type: 'response.output_item.added',
          item: { type: 'code_interpreter_call', container_id: 'cntr_open' },
        },
      ],
      naming: { tools: [{ type: 'code_interpreter', container: 'cntr_open' }] },
    },
    {
      path: '/v1/messages',
      body: { model: 'claude/m', max_tokens: 1, messages: MESSAGES },
      events: [
        {
          type: 'message_start',
          message: { content: [], container: { id: 'container_0pen' }, usage: USAGE },
        },
        { type: 'content_block_start', index: 0, content_block: { type: 'text', text: 'Hi' } },
      ],
      naming: { container: 'container_0pen' },
    },
  ])(
    "a container is its key's while the stream at $path is still open",
    async ({ path, body, events, naming }) => {
      next = { events };
      const stream = await fetch(gateway.url + path, {
        method: 'POST',
        headers: { 'x-bf-vk': tokenOf('app') },
        body: JSON.stringify({ ...body, stream: true }),
      });
      const reader = stream.body.getReader();
      await reader.read();
      const upstream = standIn.calls.at(-1).response;
      try {
        await expectRefused(404, () => send('other', path, { ...body, ...naming }));
        expect((await send('app', path, { ...body, ...naming })).status).toBe(200);
      } finally {
        upstream.destroy();
      }
    },
  );

  test("a video or a spoken answer is its key's whatever its id looks like", async () => {
    const [video, audio] = [randomUUID(), randomUUID()];
    next = { id: video, status: 'queued' };
    await send('app', '/v1/videos', { model, prompt: 'Hi' });
    next = { choices: [{ message: { audio: { id: audio } } }] };
    await send('app', '/v1/chat/completions', { model, messages: MESSAGES });
    for (const [path, body] of [
      ['/v1/videos', { model, prompt: 'Hi', video: { id: video } }],
      ['/v1/videos', { model, prompt: 'Hi', remix_video_id: video }],
      ['/v1/chat/completions', { model, messages: [{ role: 'assistant', audio: { id: audio } }] }],
    ]) {
      await expectRefused(404, () => send('other', path, body));
      expect((await send('app', path, body)).status).toBe(200);
    }
    await expectRefused(404, () => upload('other', 'user_data', 'a', [['video[id]', video]]));
  });

  test("a spoken answer and a file that Claude wrote are their key's", async () => {
    next = { choices: [{ message: { audio: { id: 'audio_1' } } }] };
    await send('app', '/v1/chat/completions', { model, messages: MESSAGES });
    const spoken = { model, messages: [{ role: 'assistant', audio: { id: 'audio_1' } }] };
    await expectRefused(404, () => send('other', '/v1/chat/completions', spoken));

    const ask = (key, file_id) =>
      send(key, '/v1/messages', {
        model: 'claude/m',
        max_tokens: 1,
        messages: [{ role: 'user', content: [{ type: 'container_upload', file_id }] }],
      });
    next = {
      content: [{ type: 'bash_code_execution_tool_result', content: { content: [{ file_id: 'file_01' }] } }],
    };
    expect((await ask('app', 'file_outside')).status).toBe(200);
    expect([(await ask('other', 'file_outside')).status, (await ask('app', 'file_01')).status]).toEqual([
      200, 200,
    ]);
    await expectRefused(404, () => ask('other', 'file_01'));
  });

  test.each([
    { tools: [{ type: 'image_generation', model: 'GPT-Image-1' }] },
    { tools: [{ type: 'image_generation' }] },
    { tools: [{ type: 'image_generation', model: 'painter', svg: { model: 'gpt-image-1' } }] },
    { input: [{ type: 'additional_tools', tools: [{ type: 'never_seen', model: 'gpt-image-1' }] }] },
  ])('model lists refuse %j', async (body) => {
    for (const key of ['listed', 'blocked']) {
      await expectRefused(403, () => respond(key, body));
      await expectRefused(403, () => upload(key, 'batch', line(body)));
    }
  });

  test("a tool's model that is listed is served, until it is blocked", async () => {
    const body = {
      tools: [{ type: 'image_generation', model: 'painter' }],
      tool_choice: { type: 'image_generation' },
    };
    expect((await respond('listed', body)).status).toBe(200);
    const { id: input_file_id } = await (await upload('listed', 'batch', line(body))).json();
    await gateway.apply(objects({ blockedModels: ['painter'] }));
    await expectRefused(403, () =>
      send('listed', '/v1/batches', { endpoint: '/v1/responses', input_file_id }),
    );
  });
});
