import Anthropic from '@anthropic-ai/sdk';
import { ConverseCommand, ConverseStreamCommand } from '@aws-sdk/client-bedrock-runtime';
import { GoogleGenAI } from '@google/genai';
import { AzureOpenAI } from 'openai';
import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { awsEvent, REPLIES, sse } from '../support/vendors/replies.ts';
import { bedrockClient, CLIENT_NAMES, clientsOf, statusOf } from '../support/vendors/sdks.ts';
import { idOf, useStrictProviders } from '../support/vendors/stage.ts';
import { reply, targetNamed } from '../support/vendors/strict-providers.ts';
import { gate, until } from '../support/wait.ts';
import { MESSAGES } from '../support/weir.ts';

const stage = useStrictProviders({
  more: () => [
    keyWithToken('narrow', { providers: [grant('gemini', { models: [targetNamed('gemini').model] })] }),
    ...Object.entries({ broke: 0, tight: 0.002 }).map(([name, usd]) => [
      keyWithToken(name, { providers: [grant('*')] }),
      budget(name, { target: { virtualKey: name }, limits: [{ usd, per: '30d' }] }),
    ]),
  ],
});
const apiKey = tokenOf('app');
const CONVERSE = { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] };

describe('paths', () => {
  const chat = { model: idOf('anthropic'), messages: MESSAGES, max_tokens: 9 };
  const contents = { contents: [{ parts: [{ text: 'Hi' }] }] };

  test.each([
    ...['/openai', '/openai/v1', '/litellm', '/litellm/v1', '/langchain/v1', '/litellm/openai/v1'].map(
      (prefix) => [`${prefix}/chat/completions`, chat, 'choices'],
    ),
    ...['/v1', '/anthropic/v1', '/litellm/v1', '/litellm/anthropic/v1', '/langchain/v1'].map((prefix) => [
      `${prefix}/messages?beta=true`,
      chat,
      'stop_reason',
    ]),
    ...['/genai/v1beta', '/langchain/v1beta', '/genai/v1beta1/projects/p/locations/l/publishers/google'].map(
      (prefix) => [`${prefix}/models/${idOf('anthropic')}:generateContent`, contents, 'candidates'],
    ),
    ...['/bedrock', '/litellm', '/langchain/bedrock'].map((prefix) => [
      `${prefix}/model/${encodeURIComponent(idOf('anthropic'))}/converse`,
      CONVERSE,
      'stopReason',
    ]),
  ])('%s is served', async (path, body, field) => {
    expect((await stage.send(path, body)).body).toHaveProperty(field);
  });

  test("Azure's SDK reaches any model as a deployment", async () => {
    const client = new AzureOpenAI({
      endpoint: `${stage.gateway.url}/openai`,
      apiKey,
      apiVersion: '2024-10-21',
      maxRetries: 0,
    });
    const { choices } = await client.chat.completions.create({ model: idOf('gemini'), messages: MESSAGES });
    expect([
      choices[0].message.content,
      (await client.responses.create({ model: idOf('gemini'), input: 'Hi' })).output_text,
    ]).toEqual(['Hello', 'Hello']);
  });

  test('Gemini streams as one JSON list without alt=sse, from such a list too, and takes the key in the URL', async () => {
    const post = (name) =>
      fetch(`${stage.gateway.url}/genai/v1beta/models/${idOf(name)}:streamGenerateContent?key=${apiKey}`, {
        method: 'POST',
        body: JSON.stringify(contents),
      });
    const textOf = async (name) =>
      (await (await post(name)).json())
        .map(({ candidates }) => candidates[0].content.parts.map(({ text }) => text).join(''))
        .join('');
    expect([await textOf('anthropic'), await textOf('gemini')]).toEqual(['Hello', 'Hello']);
    expect(stage.call.path + stage.gateway.stdout).not.toContain('key=');
    stage.standIn.handle = (call) => call.json(200, [REPLIES.gemini({ text: 'Listed', calls: [] })[0]]);
    expect((await stage.clients.chat({ model: idOf('gemini'), stream: true }).ask()).text).toBe('Listed');
  });

  test.each(['anthropic/../x', 'gemini/..'])(
    'the model %s cannot change the path of a call',
    async (model) => {
      expect([(await stage.chat(model)).status, stage.standIn.calls]).toEqual([400, []]);
      await stage.chat('gemini/a?b#c/d');
      expect(stage.call.path).toBe('/gemini/v1beta/models/a%3Fb%23c%2Fd:generateContent');
    },
  );

  test("model lists come in each SDK's shape, with only what the key may use", async () => {
    const { url } = stage.gateway;
    const token = tokenOf('narrow');
    const id = idOf('gemini');
    const anthropic = new Anthropic({ baseURL: url, apiKey: token });
    const gemini = new GoogleGenAI({ apiKey: token, httpOptions: { baseUrl: `${url}/genai` } });
    expect((await anthropic.models.list()).data).toMatchObject([{ id, type: 'model' }]);
    expect((await gemini.models.list()).page).toMatchObject([{ name: `models/${id}` }]);
    expect(
      (await stage.gateway.send(token, '/bedrock/foundation-models', undefined, {}, 'GET')).body
        .modelSummaries,
    ).toMatchObject([{ modelId: id }]);
    expect(await stage.gateway.sdk(token).models.retrieve(id)).toMatchObject({ id, object: 'model' });
    await expect(anthropic.models.retrieve(idOf('openai'))).rejects.toBeInstanceOf(Anthropic.NotFoundError);
  });
});

describe('errors', () => {
  test.each([
    [
      'nobody',
      401,
      {
        anthropic: 'authentication_error',
        gemini: 'UNAUTHENTICATED',
        bedrock: 'AccessDeniedException',
        chat: 'access_not_found',
      },
    ],
    [
      'broke',
      402,
      {
        anthropic: 'billing_error',
        gemini: 'RESOURCE_EXHAUSTED',
        bedrock: 'ServiceQuotaExceededException',
        responses: 'budget_exceeded',
      },
    ],
  ])("for the key %s take each SDK's shape", async (name, status, kinds) => {
    for (const [client, kind] of Object.entries(kinds)) {
      const error = await clientsOf(stage.gateway.url, tokenOf(name))
        [client]({ model: idOf('openai') })
        .ask()
        .catch((thrown) => thrown);
      const named =
        {
          anthropic: () => error.error.error.type,
          gemini: () => JSON.parse(error.message).error.status,
          bedrock: () => error.name,
        }[client]?.() ?? error.type;
      expect([statusOf(error), named]).toEqual([status, kind]);
    }
  });

  test("a context overflow is put in the words that each vendor's clients look for", async () => {
    stage.standIn.handle = (call) =>
      call.json(400, { error: { code: 'context_length_exceeded', message: 'Too much.' } });
    expect((await stage.messages('openai', { fallbacks: [idOf('gemini')] })).body).toEqual({
      type: 'error',
      error: { type: 'invalid_request_error', message: 'prompt is too long: Too much.' },
    });
    stage.standIn.handle = (call) =>
      call.json(400, {
        type: 'error',
        error: { type: 'invalid_request_error', message: 'prompt is too long: 9 tokens > 8 maximum' },
      });
    expect((await stage.chat('anthropic')).body.error.code).toBe('context_length_exceeded');
  });

  const FAILURES = {
    anthropic: sse({ type: 'error', error: { type: 'overloaded_error', message: 'It broke' } }),
    responses: sse({
      type: 'response.failed',
      response: { status: 'failed', error: { code: 'server_error', message: 'It broke' } },
    }),
    bedrock: awsEvent('modelStreamErrorException', { message: 'It broke' }, 'exception'),
    gemini: sse({ error: { code: 500, message: 'It broke', status: 'INTERNAL' } }),
  };
  const pairs = Object.keys(FAILURES).flatMap((name) => CLIENT_NAMES.map((client) => ({ name, client })));
  // A model for each case, so that one's failures do not eject the key for the next.
  const modelFor = ({ name, client }) =>
    name === 'responses' ? `responses/o1-pro-${client}` : `${idOf(name)}-${client}`;

  test.each(pairs)("in the middle of $name's stream make the $client SDK throw", async (pair) => {
    stage.standIn.handle = (call) =>
      reply(call, {}, (events) => [...events.slice(0, pair.name === 'gemini' ? 1 : -3), FAILURES[pair.name]]);
    const model = pair.name === 'responses' ? idOf('responses') : modelFor(pair);
    await expect(stage.clients[pair.client]({ model, stream: true }).ask()).rejects.toThrow('It broke');
    const { outputTokens } = await until(() =>
      stage.gateway.logs('request').findLast((line) => line.model === model && line.status >= 500),
    );
    expect(outputTokens).toBeGreaterThan(0);
  });

  test.each(['anthropic', 'responses', 'bedrock'])(
    "before the content of %s's stream fall back, with one opening and no charge for the failure",
    async (name) => {
      stage.standIn.handle = (call) =>
        reply(call, {}, (events) =>
          call.path.startsWith('/vertex-claude') ? events : [events[0], FAILURES[name]],
        );
      const answer = await stage.messages(name, { stream: true, fallbacks: [idOf('vertex-claude')] });
      expect([answer.text.match(/event: message_(start|stop)/g), await stage.costOf(answer)]).toEqual([
        ['event: message_start', 'event: message_stop'],
        50_000 + 4000 + 12_500 + 40_000,
      ]);
    },
  );

  test("a throttling frame of Bedrock's reaches its SDK as one", async () => {
    stage.standIn.handle = (call) =>
      reply(call, {}, (events) => [
        ...events.slice(0, 2),
        awsEvent('throttlingException', { message: 'Slow down' }, 'exception'),
      ]);
    const { stream } = await bedrockClient(`${stage.gateway.url}/bedrock`, apiKey).send(
      new ConverseStreamCommand({ modelId: idOf('nova'), ...CONVERSE }),
    );
    await expect(Array.fromAsync(stream)).rejects.toMatchObject({
      name: 'ThrottlingException',
      message: 'Slow down',
    });
  });
});

describe('keep-alives', () => {
  // A gateway of their own, since one sends a slow stream's head before its status and headers are known.
  const stage = useStrictProviders({ settings: { requests: { streamKeepAlive: '300ms' } } });

  test.each(CLIENT_NAMES)('a %s client bears whatever is sent while the model is silent', async (client) => {
    const release = gate();
    stage.standIn.handle = (call) => release.opened.then(() => reply(call, {}));
    const answer = stage.clients[client]({ model: idOf('deepseek'), stream: true }).ask();
    await until(() => stage.standIn.calls.length === 1);
    // This one began later, so once it has had a keep-alive the other's time has come too.
    const witness = await stage.gateway.openStream(apiKey, { model: idOf('deepseek') });
    release.open();
    expect([(await answer).text, (await witness.rest()).content]).toEqual(['Hello', 'Hello']);
  });
});

describe('streams', () => {
  test('a Bedrock client that hangs up over HTTP/2 ends the call and is charged', async () => {
    stage.standIn.handle = (call) =>
      call.write(Buffer.concat(REPLIES.anthropic({ text: 'Some words', calls: [] })[1].slice(0, 4)));
    const abort = new AbortController();
    const token = { token: apiKey };
    const client = bedrockClient(`${stage.gateway.url}/bedrock`, 'unused', {
      token,
      authSchemePreference: ['httpBearerAuth'],
    });
    await client.send(new ConverseStreamCommand({ modelId: idOf('anthropic'), ...CONVERSE }), {
      abortSignal: abort.signal,
    });
    abort.abort();
    await stage.call.closed;
    expect(await stage.gateway.logged('request', ({ status }) => status === 499)).toMatchObject({
      inputTokens: 100,
      outputTokens: 5,
      estimated: true,
    });
  });
});

test.each([
  ['gemini', ({ generationConfig }) => generationConfig.maxOutputTokens],
  ['bedrock', ({ inferenceConfig }) => inferenceConfig.maxTokens],
  ['responses', (body) => body.max_output_tokens],
  ['anthropic', (body) => body.max_tokens],
])(
  'under a hard budget, a request with no cap reaches %s with one, relayed or translated',
  async (name, capOf) => {
    stage.standIn.handle = (call) => call.fail(400);
    const clients = clientsOf(stage.gateway.url, tokenOf('tight'));
    for (const client of new Set(['chat', name === 'anthropic' ? 'gemini' : name])) {
      await clients[client]({ model: idOf(name) })
        .ask()
        .catch(() => {});
      expect(capOf(stage.standIn.calls.pop().body)).toBeCloseTo(900, -2.3);
    }
  },
);

test("a second cap cannot hide in Bedrock's extra fields or Gemini's other spelling", async () => {
  const client = bedrockClient(`${stage.gateway.url}/bedrock`, apiKey);
  const hidden = new ConverseCommand({
    modelId: idOf('bedrock'),
    ...CONVERSE,
    additionalModelRequestFields: { max_tokens: 9999 },
  });
  await expect(client.send(hidden)).rejects.toMatchObject({ name: 'ValidationException' });
  expect(
    (await stage.generate('gemini', { generationConfig: { maxOutputTokens: 1, max_output_tokens: 9999 } }))
      .status,
  ).toBe(400);
});

describe('Claude Code', () => {
  const headers = {
    'anthropic-beta': 'brand-new-2027, interleaved-thinking-2025-05-14',
    'anthropic-version': '2023-06-01',
  };

  test('has all its beta flags and fields sent to Anthropic, and only the listed ones to Vertex and Bedrock', async () => {
    stage.standIn.handle = (call) => reply(call, {});
    const body = { context_management: { edits: [{}] } };
    await stage.messages('anthropic', body, headers);
    expect([stage.call.headers['anthropic-beta'], stage.sent.context_management]).toEqual([
      'brand-new-2027,interleaved-thinking-2025-05-14',
      body.context_management,
    ]);
    const vertex = await stage.messages('vertex-claude', body, headers);
    expect([stage.call.headers['anthropic-beta'], stage.sent.anthropic_version, stage.sent.model]).toEqual([
      'interleaved-thinking-2025-05-14',
      'vertex-2023-10-16',
      undefined,
    ]);
    expect(vertex.headers['x-weir-dropped-params']).toBe('anthropic-beta.brand-new-2027,context_management');
    await stage.messages('bedrock', body, headers);
    expect(stage.sent.additionalModelRequestFields).toEqual({
      anthropic_beta: ['interleaved-thinking-2025-05-14'],
    });
  });

  test('can count tokens for any provider, with a key but with no budget', async () => {
    stage.standIn.handle = (call) => call.json(200, { input_tokens: 1234, totalTokens: 77 });
    const counter = (token) =>
      new Anthropic({ baseURL: stage.gateway.url, apiKey: token, maxRetries: 0 }).beta.messages;
    const count = async (name) =>
      (
        await counter(tokenOf('broke')).countTokens({
          model: idOf(name),
          messages: [{ role: 'user', content: 'word '.repeat(80) }],
        })
      ).input_tokens;
    expect([await count('anthropic'), await count('openai')]).toEqual([1234, expect.closeTo(115, -1.5)]);
    expect(stage.standIn.calls.map(({ path }) => path)).toEqual(['/anthropic/v1/messages/count_tokens']);
    await expect(counter('nobody').countTokens({ model: 'm', messages: MESSAGES })).rejects.toMatchObject({
      status: 401,
    });

    const { models } = new GoogleGenAI({ apiKey, httpOptions: { baseUrl: `${stage.gateway.url}/genai` } });
    const totals = await Promise.all(
      ['gemini', 'openai'].map(
        async (name) => (await models.countTokens({ model: idOf(name), contents: 'Hi' })).totalTokens,
      ),
    );
    expect(totals).toEqual([77, expect.closeTo(14, -1)]);
    expect(
      (await stage.gateway.sdk(apiKey).responses.inputTokens.count({ model: idOf('gemini'), input: 'Hi' }))
        .input_tokens,
    ).toBeGreaterThan(0);
  });
});

test.each([false, true])(
  "Codex's custom and namespaced tools work on a provider with only functions (stream: %s)",
  async (stream) => {
    const patch = '*** Begin Patch\n"quoted"\n*** End Patch';
    const calls = [
      { id: 'a', name: 'apply_patch', args: JSON.stringify({ input: patch }) },
      { id: 'b', name: 'mcp__read', args: '{}' },
    ];
    stage.standIn.handle = (call) => reply(call, { calls });
    const tools = [
      {
        type: 'custom',
        name: 'apply_patch',
        format: { type: 'grammar', syntax: 'lark', definition: 'start: patch' },
      },
      { type: 'namespace', name: 'mcp', tools: [{ type: 'function', name: 'read' }] },
    ];
    const { responses } = stage.gateway.sdk(apiKey);
    const ask = (input) => {
      const request = { model: idOf('anthropic'), input, tools, store: false };
      return stream ? responses.stream(request).finalResponse() : responses.create(request);
    };
    const { output } = await ask('Fix it');
    expect(stage.sent.tools[0]).toMatchObject({
      description: expect.stringContaining('start: patch'),
      input_schema: { required: ['input'] },
    });
    expect(output.slice(1)).toMatchObject([
      { type: 'custom_tool_call', name: 'apply_patch', input: patch },
      { type: 'function_call', name: 'read', namespace: 'mcp' },
    ]);

    await ask([
      ...MESSAGES,
      ...output,
      { type: 'custom_tool_call_output', call_id: 'a', output: 'Done' },
      { type: 'function_call_output', call_id: 'b', output: 'Read' },
    ]);
    expect(stage.sent.messages[1].content.slice(1)).toMatchObject([
      { input: { input: patch } },
      { name: 'mcp__read' },
    ]);
  },
);

describe('compat switches', () => {
  const on = (name) => ({ 'x-bf-compat': JSON.stringify([name]) });

  test('text to chat is needed for a model without completions, and is reported', async () => {
    const request = { model: idOf('anthropic'), prompt: ['One', 'Two'], max_tokens: 9, stop: 'x' };
    expect((await stage.send('/v1/completions', request)).body.error.message).toContain(
      'convert_text_to_chat',
    );
    const { completions } = stage.gateway.sdk(apiKey, { defaultHeaders: on('convert_text_to_chat') });
    expect(await completions.create(request)).toMatchObject({
      object: 'text_completion',
      choices: [{ text: 'Hello', finish_reason: 'stop' }],
      extra_fields: { request_type: 'text_completion', converted_request_type: 'chat_completion' },
    });
    expect(stage.sent).toMatchObject({
      messages: [{ content: [{ text: 'One' }, { text: 'Two' }] }],
      max_tokens: 9,
      stop_sequences: ['x'],
    });
    expect(
      (await Array.fromAsync(await completions.create({ ...request, stream: true })))
        .map(({ choices }) => choices[0].text)
        .join(''),
    ).toBe('Hello');
  });

  test('chat to Responses applies only to a model that needs it, and is reported on errors too', async () => {
    stage.standIn.handle = (call) => call.fail(500);
    await stage.chat('openai/o1-pro');
    await stage.chat('openai/gpt-4o', {}, on('convert_chat_to_responses'));
    const { body } = await stage.chat('openai/o1-pro', { seed: 1 }, on('convert_chat_to_responses'));
    expect(stage.standIn.calls.map(({ path }) => path)).toEqual([
      '/openai/chat/completions',
      '/openai/chat/completions',
      '/openai/responses',
    ]);
    expect(body.extra_fields).toMatchObject({
      request_type: 'chat_completion',
      converted_request_type: 'responses',
      dropped_compat_plugin_params: ['seed'],
    });
  });

  test('dropping removes what the model refuses from a relayed request', async () => {
    expect((await stage.chat('openai', { temperature: 0 })).status).toBe(400);
    expect(
      (await stage.chat('openai', { temperature: 0 }, on('should_drop_params'))).body.extra_fields
        .dropped_compat_plugin_params,
    ).toEqual(['temperature']);
    expect((await stage.chat('openai', {}, { 'x-bf-compat': 'yes' })).body.error.param).toBe('x-bf-compat');
  });
});
