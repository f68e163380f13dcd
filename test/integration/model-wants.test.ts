import Anthropic from '@anthropic-ai/sdk';
import { tokenOf } from '../support/resources.ts';
import { answerIn, useVendors, vendorAt } from '../support/vendors/real-names.ts';
import { MESSAGES } from '../support/weir.ts';

const stage = useVendors(
  ['anthropic', 'openai', 'gemini', 'mistral', 'groq', 'deepseek', 'openrouter', 'bedrock'],
  {
    more: (origin) => [
      vendorAt(origin, 'openai-compatible', { name: 'own', defaultPrice: { input: 1, output: 1 } }),
    ],
  },
);
const tools = [{ name: 'f', input_schema: { type: 'object' } }];
const KIMI_ID = 'functions.f:0';
const called = (more = {}) => ({
  id: KIMI_ID,
  type: 'function',
  function: { name: 'f', arguments: '{}' },
  ...more,
});

/** Anthropic's SDK gets `first`, and sends the answer back as it came. */
async function roundTrip(model, stream, first, more = {}) {
  const { messages } = new Anthropic({ baseURL: stage.gateway.url, apiKey: tokenOf('app'), maxRetries: 0 });
  const body = { model, max_tokens: 4000, tools, messages: MESSAGES, ...more };
  stage.standIn.handle = first;
  const { content } = await (stream ? messages.stream(body).finalMessage() : messages.create(body));
  const results = content
    .filter(({ id }) => id)
    .map(({ id }) => ({ type: 'tool_result', tool_use_id: id, content: '7' }));
  stage.standIn.handle = (call) => answerIn(call);
  await messages.create({
    ...body,
    messages: [
      ...MESSAGES,
      { role: 'assistant', content },
      { role: 'user', content: results.length > 0 ? results : 'More' },
    ],
  });
}

describe.each([false, true])('with stream: %s', (stream) => {
  const detail = (text, more = {}) => ({ type: 'reasoning.text', text, format: 'x-v1', index: 0, ...more });
  const sealed = {
    type: 'reasoning.encrypted',
    data: 'c2ln',
    id: KIMI_ID,
    format: 'google-gemini-v1',
    index: 1,
  };
  const thinking = (text) => ({ content: [{ type: 'thinking', thinking: [{ type: 'text', text }] }] });
  const signedCall = {
    tool_calls: [called({ extra_content: { google: { thought_signature: 'not base64!' } } })],
  };

  test.each([
    ['own/m', [{ reasoning_content: ' Hm' }, { reasoning_content: 'm\n' }], { reasoning_content: ' Hmm\n' }],
    ['own/m', [{ reasoning: 'Hmm' }], { reasoning: 'Hmm' }],
    [
      'own/m',
      [{ reasoning_text: 'Hmm' }, { reasoning_opaque: 'c2ln' }],
      { reasoning_text: 'Hmm', reasoning_opaque: 'c2ln' },
    ],
    ['own/m', [], signedCall],
    [
      'openrouter/google/gemini-3.5-flash',
      [{ reasoning_details: [detail('Hm')] }, { reasoning_details: [detail('m'), sealed] }],
      { reasoning_details: [detail('Hmm'), sealed] },
    ],
    [
      'mistral/mistral-small-latest',
      [thinking('Hm'), thinking('m')],
      { ...thinking('Hmm'), tool_calls: [called({ id: 'abcdefghi' })] },
    ],
  ])('%s gets back %j as it gave it', async (model, deltas, members) => {
    const message = { role: 'assistant', tool_calls: [called()], ...members };
    const chunk = (delta, finish_reason?) => ({ choices: [{ index: 0, delta, finish_reason }] });
    await roundTrip(model, stream, (call) =>
      stream
        ? call.events([
            ...deltas.map((delta) => chunk(delta)),
            chunk({ tool_calls: message.tool_calls }, 'tool_calls'),
          ])
        : call.json(200, { choices: [{ index: 0, message, finish_reason: 'tool_calls' }] }),
    );
    expect(stage.sent.messages.slice(1)).toEqual([
      message,
      { role: 'tool', tool_call_id: message.tool_calls[0].id, content: '7' },
    ]);
  });

  test("OpenAI gets back a message's phase", async () => {
    const answer = { phase: 'commentary', calls: [{ id: 'c1', name: 'f', args: '{}' }] };
    await roundTrip('openai/gpt-5.5', stream, (call) => answerIn(call, answer), {
      thinking: { type: 'adaptive' },
    });
    expect(stage.sent.input[1]).toEqual({ role: 'assistant', content: 'Hello', phase: 'commentary' });
  });

  test('Gemini gets back the signature on a text', async () => {
    await roundTrip('gemini/gemini-3.5-flash', stream, (call) =>
      answerIn(call, { signature: 'c2ln', signsText: true }),
    );
    expect(stage.sent.contents[1].parts).toEqual([{ text: 'Hello', thoughtSignature: 'c2ln' }]);
  });
});

test('Gemini gets the ids of its calls only where it gave them', async () => {
  for (const id of ['k7', undefined]) {
    const parts = [{ functionCall: { id, name: 'f', args: {} }, thoughtSignature: 'c2ln' }];
    await roundTrip('gemini/gemini-3.5-flash', false, (call) =>
      call.json(200, { candidates: [{ content: { parts }, finishReason: 'STOP' }] }),
    );
    const [
      ,
      {
        parts: [call],
      },
      {
        parts: [result],
      },
    ] = stage.sent.contents;
    expect([call.functionCall.id, result.functionResponse.id]).toEqual([id, id]);
  }
});

describe("a conversation moves to the vendor of the client's own protocol", () => {
  const twice = (turns) => [...MESSAGES, ...turns, ...turns];

  test('Messages: Claude gets ids that are valid and unique', async () => {
    const turns = [
      { role: 'assistant', content: [{ type: 'tool_use', id: KIMI_ID, name: 'f', input: {} }] },
      { role: 'user', content: [{ type: 'tool_result', tool_use_id: KIMI_ID }] },
    ];
    await stage.messages('anthropic/claude-haiku-4-5', { messages: twice(turns) });
    const [a, ofA, b, ofB] = stage.sent.messages
      .slice(1)
      .map(({ content: [block] }) => block.id ?? block.tool_use_id);
    expect([ofA, ofB, a === b, /^\w+$/.test(a + b)]).toEqual([a, b, false, true]);
  });

  test.each([
    ['mistral/mistral-small-latest', { reasoning_content: 'Hmm' }, {}, /^[A-Za-z0-9]{9}$/],
    ['groq/openai/gpt-oss-120b', { reasoning_content: 'Hmm', reasoning_details: [] }, {}, /:0$/],
    ['deepseek/deepseek-v4-pro', {}, { reasoning_content: '' }, /:0$/],
    ['own/m', { reasoning_content: 'Hmm' }, { reasoning_content: 'Hmm' }, /:0$/],
  ])('Chat Completions: %s gets %j as %j', async (model, given, sent, idPattern) => {
    await stage.chat(model, {
      messages: [
        ...MESSAGES,
        { role: 'assistant', tool_calls: [called()], ...given },
        { role: 'tool', tool_call_id: KIMI_ID, content: '7' },
      ],
    });
    const [, answer, result] = stage.sent.messages;
    expect(answer).toEqual({ role: 'assistant', tool_calls: [called({ id: result.tool_call_id })], ...sent });
    expect(result.tool_call_id).toMatch(idPattern);
  });
});

describe('schemas', () => {
  const object = (properties, more = {}) => ({ type: 'object', properties, ...more });
  const format = (schema) => ({
    response_format: { type: 'json_schema', json_schema: { name: 'r', schema } },
  });

  test.each([
    [
      { type: 'string', pattern: '^\\p{L}+$' },
      { type: 'string', description: '(pattern: "^\\\\p{L}+$")' },
    ],
    [
      { type: 'string', pattern: '^\\w+$' },
      { type: 'string', pattern: '^\\w+$' },
    ],
    [{ type: 'array' }, { type: 'array', items: {} }],
    [
      { type: 'array', items: [{ type: 'STRING' }] },
      { type: 'array', prefixItems: [{ type: 'string' }], items: { anyOf: [{ type: 'string' }] } },
    ],
    [{ type: 'string', nullable: true, required: true }, { type: ['string', 'null'] }],
    [
      { type: 'number', minimum: 1, exclusiveMinimum: true },
      { type: 'number', exclusiveMinimum: 1 },
    ],
  ])('OpenAI gets %j as %j', async (given, sent) => {
    await stage.messages('openai/gpt-4.1', { tools: [{ name: 'f', input_schema: object({ a: given }) }] });
    expect(stage.sent.tools[0].function.parameters).toEqual(object({ a: sent }));
  });

  test('a reference at the root is followed, and a strict tool with an optional field is not strict at OpenAI', async () => {
    const input = object({ a: { type: 'string' } }, { additionalProperties: false });
    await stage.messages('openai/gpt-4.1', {
      tools: [{ name: 'f', strict: true, input_schema: { $ref: '#/$defs/in', $defs: { in: input } } }],
    });
    expect(stage.sent.tools[0].function).toEqual({
      name: 'f',
      parameters: { ...input, $defs: { in: input } },
    });
  });

  test.each([
    ['a map', object({ a: { type: 'object', additionalProperties: { type: 'integer' } } })],
    ['any object', object({ a: { type: 'object' } })],
    ['any value', object({ a: {} })],
    [
      'itself',
      object({ a: { $ref: '#/$defs/a' } }, { $defs: { a: object({ next: { $ref: '#/$defs/a' } }) } }),
    ],
  ])('Claude answers through a tool where the schema holds %s', async (_name, schema) => {
    stage.standIn.handle = (call) =>
      answerIn(call, {
        text: '',
        calls: [{ id: 'c', name: call.body.tools[0].name, args: '{"a":{"b":1}}' }],
      });
    const { body } = await stage.chat('anthropic/claude-opus-5-5', format(schema));
    expect([
      stage.sent.tools[0].input_schema,
      stage.sent.tool_choice,
      body.choices[0].message.content,
    ]).toEqual([schema, { type: 'auto' }, '{"a":{"b":1}}']);
  });

  test("Claude's own output gets only the keywords that it can enforce", async () => {
    await stage.chat(
      'anthropic/claude-opus-5-5',
      format(object({ a: { oneOf: [{ type: 'string', format: 'regex' }, { type: 'null' }] } })),
    );
    expect(stage.sent.output_config.format.schema.properties.a).toEqual({
      anyOf: [{ type: 'string', description: '(format: "regex")' }, { type: 'null' }],
    });
  });
});

test.each([
  ['a blank last turn', 'anthropic/claude-haiku-4-5', { role: 'user', content: ' ' }, {}],
  ['a last system message', 'anthropic/claude-opus-5-5', { role: 'system', content: 'Go' }, {}],
  ['thinking', 'anthropic/claude-haiku-4-5', undefined, { reasoning_effort: 'low' }],
  ['an answer tool', 'anthropic/claude-haiku-4-5', undefined, { response_format: { type: 'json_object' } }],
  ['a model that takes none', 'gemini/gemini-3.8-flash', undefined, {}],
])('no request ends in a prefill after %s', async (_name, model, last, more) => {
  await stage.chat(model, {
    messages: [...MESSAGES, { role: 'assistant', content: 'Well' }, ...(last ? [last] : [])],
    ...more,
  });
  expect((stage.sent.messages ?? stage.sent.contents).at(-1).role).toBe('user');
});
