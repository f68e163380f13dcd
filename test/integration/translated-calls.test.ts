import { sse } from '../support/vendors/replies.ts';
import { idOf, useStrictProviders } from '../support/vendors/stage.ts';
import { reply } from '../support/vendors/strict-providers.ts';

const stage = useStrictProviders();

const chat = (...deltas) => [
  ...deltas.map((delta) => ({ choices: [{ delta }] })),
  { choices: [{ delta: {}, finish_reason: 'tool_calls' }] },
];
const called = (fields) => ({ tool_calls: [fields] });
const gemini = (...calls) =>
  calls.map((functionCall, index) => ({
    candidates: [
      {
        content: { parts: [{ functionCall }] },
        finishReason: index === calls.length - 1 ? 'STOP' : undefined,
      },
    ],
  }));
const responses = (item, done) => [
  { type: 'response.output_item.added', output_index: 0, item: { ...item, arguments: '', input: '' } },
  ...(done ? [{ type: 'response.output_item.done', output_index: 0, item }] : []),
  { type: 'response.completed', response: { output: [item] } },
];
const streams = (events) => (call) => {
  call.write(Buffer.concat(events.map((event) => sse(event))));
  call.response.end();
};

test.each([
  [
    'calls with neither id nor index',
    'deepseek',
    chat(
      called({ id: '', function: { name: 'f', arguments: '{"a":1}' } }),
      called({ id: '', function: { name: 'f', arguments: '{"b":2}' } }),
    ),
    [{ a: 1 }, { b: 2 }],
  ],
  [
    'a name that comes late',
    'deepseek',
    chat(
      called({ index: 0, id: 'a', function: { arguments: '{"a"' } }),
      called({ index: 0, function: { name: 'f', arguments: ':1}' } }),
    ),
    [{ a: 1 }],
  ],
  [
    'a name on every piece',
    'deepseek',
    chat(
      ...['', '{"a"', ':1}'].map((piece) => called({ index: 0, function: { name: 'f', arguments: piece } })),
    ),
    [{ a: 1 }],
  ],
  [
    'a legacy function_call',
    'deepseek',
    chat({ function_call: { name: 'f', arguments: '{"a":1}' } }),
    [{ a: 1 }],
  ],
  [
    'a custom call',
    'deepseek',
    chat(
      called({ index: 0, id: 'a', custom: { name: 'f', input: 'x' } }),
      called({ index: 0, custom: { input: '"y' } }),
    ),
    [{ input: 'x"y' }],
  ],
  [
    'a custom_tool_call',
    'responses',
    responses({ type: 'custom_tool_call', call_id: 'a', name: 'f', input: 'x' }, true),
    [{ input: 'x' }],
  ],
  [
    'an item that is never done',
    'responses',
    responses({ type: 'function_call', call_id: 'a', name: 'f', arguments: '{"a":1}' }, false),
    [{ a: 1 }],
  ],
  [
    'a call inside message_start',
    'vertex-claude',
    [
      {
        type: 'message_start',
        message: {
          content: [{ type: 'tool_use', id: 'a', name: 'f', input: { a: 1 } }],
          stop_reason: 'tool_use',
        },
      },
      { type: 'message_stop' },
    ],
    [{ a: 1 }],
  ],
  [
    'arguments at JSON paths',
    'vertex',
    gemini(
      { name: 'f', willContinue: true },
      { partialArgs: [{ jsonPath: '$.to[0].city', stringValue: 'Os' }], willContinue: true },
      {
        partialArgs: [
          { jsonPath: '$.to[0].city', stringValue: 'lo' },
          { jsonPath: "$['a b']", boolValue: false },
        ],
        willContinue: true,
      },
      {},
    ),
    [{ to: [{ city: 'Oslo' }], 'a b': false }],
  ],
])('a stream with %s gives whole calls', async (_name, target, events, inputs) => {
  stage.standIn.handle = streams(events);
  const { calls } = await stage.clients.bedrock({ model: idOf(target), stream: true }).ask();
  expect(calls).toMatchObject(inputs.map((args) => ({ name: 'f', args })));
});

test("a call to one of OpenAI's own client tools is an error, not a stop", async () => {
  stage.standIn.handle = streams(responses({ type: 'computer_call', call_id: 'a' }, true));
  expect((await stage.chat('responses', { stream: true })).body.error.message).toContain('computer_call');
});

describe('structured output', () => {
  const list = { type: 'array', items: { $ref: '#/$defs/n' }, $defs: { n: { type: 'integer' } } };
  const response_format = { type: 'json_schema', json_schema: { name: 'list', schema: list } };
  const tools = [{ type: 'function', function: { name: 'f' } }];
  const WRAPPED = '{"value":[9007199254740993]}';

  test.each([
    ['nova', {}],
    ['gemini/gemini-2.5-flash', { tools }],
  ])('of a list comes from %s through a tool, without the text around it', async (target, more) => {
    stage.standIn.handle = (call) =>
      reply(call, {
        text: 'Let me see.',
        calls: [{ id: 'a', name: 'weir_json_answer', args: '{"value":[1]}' }],
      });
    const { body } = await stage.chat(target, { response_format, ...more });
    expect(body.choices).toMatchObject([
      { message: { content: '[1]', reasoning_content: 'Let me see.' }, finish_reason: 'stop' },
    ]);
    expect(stage.call.raw).toContain('"required":["value"],"additionalProperties":false,"$defs":{"n"');
    expect(stage.call.raw).not.toContain('responseMimeType');
  });

  test('of a list is unwrapped in a stream, with its digits', async () => {
    stage.standIn.handle = (call) => reply(call, { text: WRAPPED });
    expect((await stage.chat('responses', { response_format, stream: true })).text).toContain(
      '"content":"[9007199254740993]"',
    );
  });

  test.each([
    ['deepseek', { responseJsonSchema: list }],
    ['openai', {}],
  ])('is asked of %s in JSON mode, in words too', async (target, more) => {
    const { status } = await stage.generate(target, {
      generationConfig: { responseMimeType: 'application/json', ...more },
    });
    expect([status, stage.sent.response_format]).toEqual([200, { type: 'json_object' }]);
  });
});

describe('tools', () => {
  const tool = (name, parameters?) => ({ type: 'function', function: { name, parameters } });

  test('with alternatives at the root are merged for Claude', async () => {
    const anyOf = ['a', 'b'].map((name) => ({
      properties: { [name]: { type: 'string' } },
      required: [name],
    }));
    await stage.chat('anthropic', { tools: [tool('f', { anyOf })] });
    expect(stage.sent.tools[0].input_schema).toEqual({
      type: 'object',
      properties: { a: { type: 'string' }, b: { type: 'string' } },
    });
    expect(stage.sent.tools[0].description).toContain(JSON.stringify(anyOf));
  });

  test('are narrowed by allowed_tools', async () => {
    const tool_choice = { type: 'allowed_tools', allowed_tools: { mode: 'required', tools: [tool('g')] } };
    await stage.chat('anthropic', { tools: [tool('f'), tool('g')], tool_choice });
    expect(stage.sent).toMatchObject({ tools: [{ name: 'g' }], tool_choice: { type: 'any' } });
  });

  test('are kept from Bedrock when the choice is none, even after calls', async () => {
    const messages = [
      { role: 'user', content: 'Go' },
      { role: 'assistant', tool_calls: [{ id: 'a', ...tool('f') }] },
      { role: 'tool', tool_call_id: 'a', content: 'Sunny' },
    ];
    const { status } = await stage.chat('bedrock', { messages, tools: [tool('f')], tool_choice: 'none' });
    expect([status, stage.sent.toolConfig, stage.sent.messages[2].content[1]]).toEqual([
      200,
      undefined,
      { text: 'Sunny' },
    ]);
  });
});

test('empty options ask for nothing, and a cap of 0 is refused', async () => {
  const { status } = await stage.chat('anthropic', {
    logit_bias: {},
    functions: [],
    reasoning: { effort: null, summary: null },
  });
  expect([status, stage.sent.thinking]).toEqual([200, undefined]);
  expect((await stage.messages('gemini', { max_tokens: 0 })).status).toBe(400);
});
