import { ownFiles } from '../support/owned-files.ts';
import { keyWithCredential, provider } from '../support/resources.ts';
import { awsEvent, REPLIES, sse } from '../support/vendors/replies.ts';
import { signatureOf, thoughtOf } from '../support/vendors/rules.ts';
import { CLIENT_NAMES } from '../support/vendors/sdks.ts';
import { idOf, useStrictProviders } from '../support/vendors/stage.ts';
import { reply } from '../support/vendors/strict-providers.ts';

const stage = useStrictProviders({
  more: (origin) => [
    provider('router', { type: 'openrouter', baseUrl: `${origin}/openai` }),
    keyWithCredential('router', { provider: 'router' }),
  ],
});

const user = (content) => ({ role: 'user', content });
const call = (id, args = '{}', name = 'f') => ({ id, type: 'function', function: { name, arguments: args } });
const result = (id, content = `result ${id}`) => ({ role: 'tool', tool_call_id: id, content });
const tools = [{ type: 'function', function: { name: 'f', parameters: { type: 'object', properties: {} } } }];
const loop = (assistant = {}, results = [result('a')]) => [
  user('Go'),
  { role: 'assistant', tool_calls: [call('a')], ...assistant },
  ...results,
];
const PNG = 'iVBORw0KGgo=';
const image = { type: 'image_url', image_url: { url: `data:image/png;base64,${PNG}` } };
const pdf = {
  type: 'file',
  file: { filename: 'a.b.pdf', file_data: 'data:application/pdf;base64,JVBERi0=' },
};
const ephemeral = { type: 'ephemeral' };

/** Sends a chat request that the strict provider must accept, and gives what it received. */
async function sentTo(name, body) {
  const { status, text } = await stage.chat(name, body);
  expect(status === 200 || text).toBe(true);
  return stage.sent;
}

describe('a conversation', () => {
  test('has its parallel results in one turn, in call order, ahead of text, and no blank text', async () => {
    const messages = [
      ...loop({ content: '', tool_calls: [call('a'), call('b')] }, [result('b'), result('a')]),
      user('And now?'),
    ];
    expect((await sentTo('anthropic', { messages, tools })).messages.slice(1)).toMatchObject([
      { content: [{ type: 'tool_use', id: 'a' }, { id: 'b' }] },
      { content: [{ tool_use_id: 'a' }, { tool_use_id: 'b' }, { text: 'And now?' }] },
    ]);
    expect((await sentTo('bedrock', { messages })).messages[2].content).toMatchObject([
      { toolResult: { toolUseId: 'a' } },
      { toolResult: { toolUseId: 'b' } },
      { text: 'And now?' },
      { cachePoint: {} },
    ]);
    expect((await sentTo('gemini', { messages, tools })).contents.slice(2)).toEqual([
      {
        role: 'user',
        parts: ['a', 'b'].map((id) => ({
          functionResponse: { name: 'f', response: { output: `result ${id}` } },
        })),
      },
      { role: 'user', parts: [{ text: 'And now?' }] },
    ]);
  });

  test.each(['anthropic', 'bedrock', 'gemini', 'cohere', 'responses'])(
    'with awkward ids, names, arguments and order suits %s',
    async (name) => {
      const odd = `mcp.server/${'long'.repeat(20)}`;
      const round = [
        { role: 'assistant', tool_calls: [call('functions.f:0', '{"cut', odd)] },
        result('functions.f:0', ''),
      ];
      const messages = [
        { role: 'assistant', content: 'Welcome' },
        user('One'),
        user('Two'),
        ...round,
        ...round,
        result('orphan'),
      ];
      const sent = JSON.stringify(
        await sentTo(name, {
          messages,
          tools: [{ type: 'function', function: { name: odd, description: '' } }],
        }),
      );
      expect(sent).toContain('result orphan');

      const alias = /mcp_server_\w+/.exec(sent)[0];
      stage.standIn.handle = (upstream) => reply(upstream, { calls: [{ id: 'x', name: alias, args: '{}' }] });
      const { body } = await stage.chat(name, { tools: [{ type: 'function', function: { name: odd } }] });
      expect(body.choices[0].message.tool_calls[0].function.name).toBe(odd);
    },
  );

  test.each(['anthropic', 'bedrock', 'gemini', 'responses', 'cohere'])(
    'keeps the key order and digits of schemas and arguments for %s, the same each time',
    async (name) => {
      const schema =
        '{"type":"object","properties":{"reasoning":{"type":"string"},"2":{"const":12345678901234567890},"1":{"const":1.0}}}';
      const messages = JSON.stringify(loop({ tool_calls: [call('a', '{"9":98765432109876543210,"1":0}')] }));
      const body = `{"model":"${idOf(name)}","messages":${messages},"tools":[{"type":"function","function":{"name":"f","parameters":${schema}}}]}`;
      for (const _ of [1, 2]) await stage.send('/v1/chat/completions', body);
      const [first, second] = stage.standIn.calls.map(({ raw }) => raw);
      expect([
        first.includes(schema),
        first.replaceAll('\\', '').includes('{"9":98765432109876543210,"1":0}'),
        second,
      ]).toEqual([true, true, first]);
    },
  );

  test("keeps the digits of a reply's arguments too", async () => {
    stage.standIn.handle = ({ response }) =>
      response.end(
        '{"content":[{"type":"tool_use","id":"a","name":"f","input":{ "2": 12345678901234567890, "1": 1 }}],"stop_reason":"tool_use"}',
      );
    expect((await stage.generate('anthropic')).text).toContain('"args":{"2":12345678901234567890,"1":1}');
  });

  test("takes a JSON schema to Gemini whole, and Gemini's own dialect back to JSON schema", async () => {
    const parameters = {
      type: 'object',
      additionalProperties: false,
      properties: { list: { type: 'array', items: { $ref: '#/$defs/a' } } },
      $defs: { a: { type: 'string' } },
    };
    const sent = await sentTo('gemini', {
      tools: [{ type: 'function', function: { name: 'f', parameters: { $schema: 'x', ...parameters } } }],
    });
    expect(sent.tools[0].functionDeclarations).toEqual([{ name: 'f', parametersJsonSchema: parameters }]);

    const own = {
      type: 'OBJECT',
      propertyOrdering: ['type'],
      properties: {
        type: { type: 'ARRAY', nullable: true, min_items: '1', items: { any_of: [{ type: 'STRING' }] } },
      },
    };
    await stage.generate('openai', { tools: [{ function_declarations: [{ name: 'f', parameters: own }] }] });
    expect(stage.sent.tools[0].function.parameters).toEqual({
      type: 'object',
      properties: { type: { type: ['array', 'null'], minItems: 1, items: { anyOf: [{ type: 'string' }] } } },
    });
  });

  test('keeps cache_control for Anthropic and OpenRouter, makes cache points for Bedrock, and reports it elsewhere', async () => {
    const marked = (text, cache_control = ephemeral) => [{ type: 'text', text, cache_control }];
    const body = {
      tools: [{ ...tools[0], cache_control: ephemeral }],
      messages: [
        { role: 'system', content: marked('Rules', { ...ephemeral, ttl: '1h' }) },
        user(marked('Go')),
        loop()[1],
        result('a', marked('Done')),
      ],
    };
    expect(await sentTo('anthropic', body)).toMatchObject({
      tools: [{ cache_control: ephemeral }],
      system: [{ cache_control: { ttl: '1h' } }],
      messages: [
        { content: [{ cache_control: ephemeral }] },
        {},
        { content: [{ type: 'tool_result', cache_control: ephemeral }] },
      ],
    });
    const asAnthropic = stage.sent;
    const point = { cachePoint: { type: 'default' } };
    expect(await sentTo('bedrock', body)).toMatchObject({
      toolConfig: { tools: [{ toolSpec: {} }, point] },
      system: [{ text: 'Rules' }, { cachePoint: { ttl: '1h' } }],
      messages: [{ content: [{ text: 'Go' }, point] }, {}, { content: [{ toolResult: {} }, point] }],
    });
    await stage.converse('anthropic', stage.sent);
    expect(stage.sent).toEqual(asAnthropic);

    expect((await stage.chat('gemini', body)).body.extra_fields.dropped_compat_plugin_params).toEqual([
      'cache_control',
    ]);
    stage.standIn.handle = (upstream) => reply(upstream, {});
    await stage.messages('router/claude', { ...asAnthropic, model: 'router/claude' });
    expect(stage.call.raw.match(/"cache_control"/g)).toHaveLength(4);
  });
});

describe('media', () => {
  test.each([
    [
      'anthropic',
      { type: 'image', source: { media_type: 'image/png', data: PNG } },
      { type: 'document', source: { media_type: 'application/pdf' } },
    ],
    [
      'bedrock',
      { image: { format: 'png', source: { bytes: PNG } } },
      { document: { format: 'pdf', name: 'a b pdf' } },
    ],
    [
      'gemini',
      { inlineData: { mimeType: 'image/png', data: PNG } },
      { inlineData: { mimeType: 'application/pdf' } },
    ],
    [
      'responses',
      { type: 'input_image', image_url: image.image_url.url },
      { type: 'input_file', filename: 'a.b.pdf' },
    ],
  ])('reaches %s', async (name, ...expected) => {
    const { messages, contents, input } = await sentTo(name, { messages: [user([image, pdf])] });
    const [turn] = messages ?? contents ?? input;
    expect((turn.content ?? turn.parts).slice(0, 2)).toMatchObject(expected);
  });

  test('in a tool result follows in a user message where results are text', async () => {
    const shot = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: PNG } };
    const messages = [
      user('Look'),
      { role: 'assistant', content: [{ type: 'tool_use', id: 'a', name: 'f', input: {} }] },
      user([{ type: 'tool_result', tool_use_id: 'a', content: [shot] }]),
    ];
    await stage.messages('openai', { messages });
    expect(stage.sent.messages.slice(2)).toMatchObject([
      { role: 'tool' },
      { role: 'user', content: [{ text: 'Attachments from tool call a:' }, image] },
    ]);
    await stage.messages('bedrock', { messages });
    expect(stage.sent.messages[2].content[0].toolResult.content).toMatchObject([
      { image: { source: { bytes: PNG } } },
    ]);
  });

  test.each([
    [
      'bedrock',
      { type: 'image_url', image_url: { url: 'https://example.com/a.png' } },
      'this image (image/png) given by https: URL',
    ],
    [
      'anthropic',
      { type: 'input_audio', input_audio: { data: 'AA==', format: 'wav' } },
      'this audio (audio/wav)',
    ],
    ['cohere', pdf, 'this document (application/pdf)'],
  ])(
    'that %s cannot take is a 400 that names it, even with dropping on, and a fallback may take it',
    async (name, part, words) => {
      const body = { messages: [user([{ type: 'text', text: 'See' }, part])] };
      expect(await stage.chat(name, body, { 'x-bf-compat': 'true' })).toMatchObject({
        status: 400,
        body: {
          error: {
            param: expect.stringContaining('messages[0].content[1]'),
            message: expect.stringContaining(`cannot take ${words}`),
          },
        },
      });
      expect(stage.standIn.calls).toEqual([]);
      expect((await stage.chat(name, { ...body, fallbacks: [idOf('openai')] })).status).toBe(200);
    },
  );

  test('that another provider holds is a 400 that names it, and a fallback there may take it', async () => {
    const body = { messages: [user([{ type: 'file', file: { file_id: 'file-1' } }])] };
    await ownFiles(stage.gateway, stage.standIn, 'openai', body);
    expect(await stage.chat('gemini', body, { 'x-bf-compat': 'true' })).toMatchObject({
      status: 400,
      body: { error: { param: 'messages', message: expect.stringContaining('"openai" holds this') } },
    });
    const document = { type: 'document', source: { type: 'file', file_id: 'file-1' } };
    expect((await stage.messages('openai', { messages: [user([document])] })).text).toContain(
      'cannot take a file that another provider holds',
    );
    expect(stage.standIn.calls).toEqual([]);
    expect((await stage.chat('gemini', { ...body, fallbacks: [idOf('openai')] })).status).toBe(200);
  });
});

describe('options', () => {
  const schema = { type: 'object', properties: { n: { type: 'integer', minimum: 1 } } };
  const response_format = { type: 'json_schema', json_schema: { name: 'out', schema } };

  test.each([
    [
      'anthropic',
      {
        output_config: {
          format: {
            schema: { additionalProperties: false, properties: { n: { description: '(minimum: 1)' } } },
          },
        },
      },
    ],
    ['bedrock', { outputConfig: { textFormat: { structure: { jsonSchema: { name: 'out' } } } } }],
    ['gemini', { generationConfig: { responseMimeType: 'application/json', responseJsonSchema: schema } }],
    ['responses', { text: { format: { type: 'json_schema', name: 'out', schema, strict: false } } }],
    ['cohere', { response_format: { type: 'json_object', json_schema: schema } }],
  ])('structured output reaches %s', async (name, expected) => {
    expect(await sentTo(name, { response_format })).toMatchObject(expected);
  });

  test.each([false, true])(
    'structured output goes through a tool where the model has none (stream: %s)',
    async (stream) => {
      stage.standIn.handle = (upstream) =>
        reply(upstream, {
          text: '',
          calls: [{ id: 'a', name: upstream.body.toolConfig.toolChoice.tool.name, args: '{"n":1}' }],
        });
      const client = stage.gateway.sdk('token-of-app').chat.completions;
      const request = { model: idOf('nova'), messages: [user('Hi')], response_format };
      const { choices } = await (stream
        ? client.stream(request).finalChatCompletion()
        : client.create(request));
      expect([choices[0].message.content, choices[0].message.tool_calls, choices[0].finish_reason]).toEqual([
        '{"n":1}',
        undefined,
        'stop',
      ]);
    },
  );

  test.each([
    ['anthropic', { tool_choice: { type: 'tool', name: 'f', disable_parallel_tool_use: true } }],
    ['bedrock', { toolConfig: { toolChoice: { tool: { name: 'f' } } } }],
    ['gemini', { toolConfig: { functionCallingConfig: { mode: 'ANY', allowedFunctionNames: ['f'] } } }],
    ['responses', { tool_choice: { type: 'function', name: 'f' }, parallel_tool_calls: false }],
    ['cohere', { tool_choice: 'REQUIRED' }],
  ])('a named tool choice reaches %s', async (name, expected) => {
    expect(
      await sentTo(name, {
        tools,
        tool_choice: { type: 'function', function: { name: 'f' } },
        parallel_tool_calls: false,
      }),
    ).toMatchObject(expected);
  });

  test.each([
    ['anthropic', { thinking: { type: 'enabled', budget_tokens: 16_384 }, max_tokens: 64_000 }],
    ['anthropic/claude-opus-4-7', { thinking: { type: 'adaptive' }, output_config: { effort: 'high' } }],
    ['bedrock', { additionalModelRequestFields: { thinking: { budget_tokens: 16_384 } } }],
    ['nova', { additionalModelRequestFields: { reasoningConfig: { maxReasoningEffort: 'high' } } }],
    ['gemini', { generationConfig: { thinkingConfig: { thinkingLevel: 'HIGH', includeThoughts: true } } }],
    ['gemini/gemini-2.5-flash', { generationConfig: { thinkingConfig: { thinkingBudget: 16_384 } } }],
    ['responses', { reasoning: { effort: 'high' }, store: false, include: ['reasoning.encrypted_content'] }],
    ['cohere', { thinking: { type: 'enabled' } }],
  ])('reasoning effort reaches %s', async (name, expected) => {
    expect(await sentTo(name, { reasoning_effort: 'high' })).toMatchObject(expected);
  });

  test('hints that cannot be carried are reported, and what was changed is too', async () => {
    const { body, headers } = await stage.chat('anthropic', {
      seed: 1,
      temperature: 1.5,
      top_p: 0.5,
      max_tokens: 100_000,
      novel: { a: 1 },
      messages: [{ ...user('Hi'), name: 'Ann' }],
    });
    expect(body.extra_fields).toMatchObject({
      dropped_compat_plugin_params: ['novel', 'messages[].name', 'top_p', 'seed'],
      changed_params: ['max_tokens', 'temperature'],
    });
    expect([headers['x-weir-dropped-params'], stage.sent.temperature, stage.sent.max_tokens]).toEqual([
      'novel,messages[].name,top_p,seed',
      1,
      64_000,
    ]);
  });

  test.each([
    ['n', (headers) => stage.chat('anthropic', { n: 2 }, headers)],
    ['logprobs', (headers) => stage.chat('gemini', { logprobs: true }, headers)],
    [
      'tools[0]',
      (headers) =>
        stage.messages('openai', { tools: [{ type: 'web_search_20250305', name: 'web_search' }] }, headers),
    ],
    ['tools[0]', (headers) => stage.responses('anthropic', { tools: [{ type: 'web_search' }] }, headers)],
  ])('%s, which changes the answer, is refused unless dropping is on', async (field, send) => {
    expect(await send({})).toMatchObject({
      status: 400,
      body: { error: { message: expect.stringMatching(/cannot take this.*should_drop_params/) } },
    });
    expect(await send({ 'x-bf-compat': 'true' })).toMatchObject({
      status: 200,
      headers: { 'x-weir-dropped-params': field.replace('0', '') },
    });
  });
});

describe('reasoning', () => {
  const details = [
    { type: 'reasoning.encrypted', data: 'opaque', format: 'anthropic-claude-v1' },
    {
      type: 'reasoning.text',
      text: thoughtOf(0),
      signature: signatureOf('claude', 0),
      format: 'anthropic-claude-v1',
    },
  ];

  test('signed and redacted blocks go back unchanged, ahead of the call', async () => {
    const body = { tools, reasoning_effort: 'low', messages: loop({ reasoning_details: details }) };
    expect((await sentTo('anthropic', body)).messages[1].content).toMatchObject([
      { type: 'redacted_thinking', data: 'opaque' },
      { type: 'thinking', thinking: thoughtOf(0), signature: signatureOf('claude', 0) },
      { type: 'tool_use' },
    ]);
    expect((await sentTo('bedrock', body)).messages[1].content[0]).toEqual({
      reasoningContent: { redactedContent: btoa('opaque') },
    });
  });

  test.each(CLIENT_NAMES)('a redacted block survives a round trip through the %s client', async (client) => {
    const redacted = [
      { type: 'content_block_start', index: 9, content_block: { type: 'redacted_thinking', data: 'opaque' } },
      { type: 'content_block_stop', index: 9 },
    ].map(sse);
    stage.standIn.handle = (upstream) =>
      reply(upstream, { calls: [{ id: 'a', name: 'lookup', args: '{}' }] }, (events) =>
        events.toSpliced(1, 0, ...redacted),
      );
    const session = stage.clients[client]({
      model: idOf(client === 'anthropic' ? 'bedrock' : 'anthropic'),
      stream: true,
      agent: true,
    });
    if (client === 'anthropic') {
      const block = [
        awsEvent('contentBlockDelta', {
          contentBlockIndex: 9,
          delta: { reasoningContent: { redactedContent: btoa('opaque') } },
        }),
        awsEvent('contentBlockStop', { contentBlockIndex: 9 }),
      ];
      stage.standIn.handle = (upstream) =>
        reply(upstream, { calls: [{ id: 'a', name: 'lookup', args: '{}' }] }, (events) =>
          events.toSpliced(1, 0, ...block),
        );
    }
    session.answer((await session.ask()).calls.map((made) => ({ ...made, output: 'ok' })));
    stage.standIn.handle = (upstream) => reply(upstream, {});
    await session.ask(idOf('anthropic'));
    expect([stage.sent.messages[1].content[0], stage.sent.thinking.type]).toEqual([
      { type: 'redacted_thinking', data: 'opaque' },
      'enabled',
    ]);
  });

  test('goes without thinking when the client did not return the block', async () => {
    const { body } = await stage.chat('anthropic', {
      tools,
      reasoning_effort: 'low',
      messages: loop({ reasoning_content: 'unsigned' }),
    });
    expect([stage.sent.thinking, stage.call.raw.includes('unsigned')]).toEqual([undefined, false]);
    expect(body.extra_fields.dropped_compat_plugin_params).toEqual(['earlier_reasoning', 'reasoning_effort']);
  });

  test("gives Gemini its placeholder for a lost signature, and keeps signatures out of OpenAI's ids", async () => {
    expect((await sentTo('gemini', { tools, messages: loop() })).contents[1].parts[0].thoughtSignature).toBe(
      'skip_thought_signature_validator',
    );
    const id = 'a__ts_gemini_c2ln';
    const messages = loop({ tool_calls: [call(id)] }, [result(id)]);
    expect((await sentTo('gemini', { messages })).contents[1].parts[0].thoughtSignature).toBe('c2ln');
    expect((await sentTo('vertex', { messages })).contents[1].parts[0].thoughtSignature).toBe(
      'skip_thought_signature_validator',
    );
    expect((await sentTo('openai', { messages })).messages.slice(1)).toMatchObject([
      { tool_calls: [{ id: 'a' }] },
      { tool_call_id: 'a' },
    ]);
  });
});

describe('a reply', () => {
  const answering = (body) => {
    stage.standIn.handle = (upstream) => upstream.json(200, body);
  };

  test.each(['anthropic', 'bedrock'])(
    "numbers %s's calls from 0, after its text, with arguments never null",
    async (name) => {
      stage.standIn.handle = (upstream) =>
        reply(upstream, { calls: ['a', 'b'].map((id) => ({ id, name: 'f', args: '{}' })) });
      const { text } = await stage.chat(name, { stream: true });
      const deltas = [...text.matchAll(/"tool_calls":(\[.*?\}\])/g)].flatMap(([, json]) => JSON.parse(json));
      expect(
        new Set(deltas.map(({ index, function: called }) => `${index} ${typeof called.arguments}`)),
      ).toEqual(new Set(['0 string', '1 string']));
      expect(text).not.toContain('"usage"');
    },
  );

  test.each([
    [
      'gemini',
      {
        candidates: [{ finishReason: 'MALFORMED_FUNCTION_CALL', finishMessage: 'print(' }],
        usageMetadata: { promptTokenCount: 9 },
      },
      'MALFORMED_FUNCTION_CALL: print(',
    ],
    [
      'gemini',
      { candidates: [{ finishReason: 'BRAND_NEW' }], usageMetadata: { promptTokenCount: 9 } },
      'BRAND_NEW',
    ],
    [
      'bedrock',
      { output: { message: {} }, stopReason: 'malformed_tool_use', usage: { inputTokens: 9 } },
      'malformed_tool_use',
    ],
    ['anthropic', { content: [], usage: { input_tokens: 9 } }, 'gave no reason'],
    ['cohere', { message: {}, finish_reason: 'ERROR', usage: { tokens: { input_tokens: 9 } } }, 'ERROR'],
  ])('that %s ends badly is a visible failure, and is charged', async (name, body, words) => {
    answering(body);
    const failed = await stage.chat(name);
    expect([failed.status, failed.body.error.message, await stage.costOf(failed)]).toEqual([
      502,
      expect.stringContaining(words),
      9000,
    ]);
  });

  test.each([
    ['gemini', { promptFeedback: { blockReason: 'OTHER' } }, 'content_filter'],
    ['gemini', { candidates: [{ finishReason: 'RECITATION' }] }, 'content_filter'],
    ['anthropic', { content: [], stop_reason: 'refusal' }, 'content_filter'],
    ['anthropic', { content: [], stop_reason: 'max_tokens' }, 'length'],
    ['bedrock', { output: { message: {} }, stopReason: 'guardrail_intervened' }, 'content_filter'],
    [
      'responses',
      { output: [], status: 'incomplete', incomplete_details: { reason: 'max_output_tokens' } },
      'length',
    ],
  ])("of %s keeps its stop reason in every client's words", async (name, body, stop) => {
    answering(body);
    const others = CLIENT_NAMES.filter((client) => client !== name);
    const stops = await Promise.all(
      others.map(async (client) => (await stage.clients[client]({ model: idOf(name) }).ask()).stop),
    );
    expect(stops).toEqual(others.map(() => stop));
  });

  test('with broken arguments is an error where they must be an object, unless the cap cut them', async () => {
    const [whole] = REPLIES.chat({ text: '', calls: [{ id: 'a', name: 'f', args: '{"cut' }] });
    answering(whole);
    expect((await stage.messages('openai')).body.error.message).toContain('not a JSON object');
    whole.choices[0].finish_reason = 'length';
    expect((await stage.messages('openai')).body).toMatchObject({
      stop_reason: 'max_tokens',
      content: [{ input: {} }],
    });
  });

  test("counts Anthropic's cached tokens once, each at its price, an hour's write at its own", async () => {
    const usage = {
      input_tokens: 10,
      cache_read_input_tokens: 1000,
      cache_creation_input_tokens: 200,
      cache_creation: { ephemeral_1h_input_tokens: 50 },
      output_tokens: 1,
    };
    answering({ content: [], stop_reason: 'end_turn', usage });
    const [translated, relayed] = [await stage.chat('anthropic'), await stage.messages('anthropic')];
    expect(translated.body.usage).toMatchObject({
      prompt_tokens: 1210,
      prompt_tokens_details: { cached_tokens: 1000, cache_write_tokens: 200 },
    });
    for (const each of [translated, relayed])
      expect(await stage.costOf(each)).toBe(10 * 1000 + 1000 * 100 + 150 * 1250 + 50 * 2000 + 2000);
  });

  test("counts Gemini's thoughts as output, and Cohere by what it bills", async () => {
    expect(await stage.costOf(await stage.chat('cohere'))).toBe(7 * 1000 + 3 * 2000);
    answering({
      candidates: [{ finishReason: 'STOP' }],
      usageMetadata: { promptTokenCount: 1, candidatesTokenCount: 150, thoughtsTokenCount: 8000 },
    });
    const counted = await stage.chat('gemini');
    expect([counted.body.usage, await stage.costOf(counted)]).toMatchObject([
      { completion_tokens: 8150, completion_tokens_details: { reasoning_tokens: 8000 } },
      1000 + 8150 * 2000,
    ]);
  });
});
