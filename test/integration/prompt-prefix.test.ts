import * as fc from 'fast-check';
import { SEED } from '../support/seeded.ts';
import { PromptCache, promptOf } from '../support/vendors/prompt-cache.ts';
import { answerIn, useVendors, vendorAt, wireOf } from '../support/vendors/real-names.ts';
import { signatureOf, thoughtOf } from '../support/vendors/rules.ts';

const MODELS = [
  'anthropic/claude-opus-5-5',
  'anthropic/claude-haiku-4-5',
  'bedrock/us.anthropic.claude-sonnet-4-6',
  'vertex/claude-opus-5-5',
  'openai/gpt-4.1',
  'openai/gpt-6.1-sol',
  'gemini/gemini-3.5-flash',
  'deepseek/deepseek-v4-pro',
  'openrouter/anthropic/claude-opus-5.5',
];
const stage = useVendors([...new Set(MODELS.map((model) => model.split('/')[0]))], {
  more: (origin) => [vendorAt(origin, 'anthropic', { name: 'unmarked', promptCache: 'off' })],
});

const schema = { type: 'object', properties: { path: { type: 'string' } } };
const MARK = { type: 'ephemeral' };

/** Each client keeps its history as its users do. Those that mark a cache move the mark with each turn. */
const CLIENTS = {
  messages: {
    user: (text) => [{ role: 'user', content: [{ type: 'text', text }] }],
    system: (text) => [{ role: 'system', content: [{ type: 'text', text }] }],
    body: (history, turn) => ({
      system: [
        { type: 'text', text: `x-anthropic-billing-header: cch=${turn};` },
        { type: 'text', text: 'Be brief.', cache_control: MARK },
      ],
      tools: [{ name: 'read', input_schema: schema }],
      thinking: { type: 'enabled', budget_tokens: 2000 },
      messages: history.with(-1, {
        ...history.at(-1),
        content: history.at(-1).content.with(-1, { ...history.at(-1).content.at(-1), cache_control: MARK }),
      }),
    }),
    answer: ({ content }) => [{ role: 'assistant', content }],
    results: ({ content }) => [
      {
        role: 'user',
        content: content
          .filter(({ id }) => id)
          .map(({ id }) => ({ type: 'tool_result', tool_use_id: id, content: 'Done' })),
      },
    ],
  },
  chat: {
    user: (content) => [{ role: 'user', content }],
    system: (content) => [{ role: 'system', content }],
    body: (messages) => ({
      messages,
      reasoning_effort: 'low',
      tools: [{ type: 'function', function: { name: 'read', parameters: schema } }],
    }),
    answer: ({ choices }) => [choices[0].message],
    results: ({ choices }) =>
      choices[0].message.tool_calls.map(({ id }) => ({ role: 'tool', tool_call_id: id, content: 'Done' })),
  },
  responses: {
    user: (content) => [{ role: 'user', content }],
    system: (content) => [{ role: 'developer', content }],
    body: (input) => ({
      input,
      reasoning: { effort: 'low' },
      tools: [{ type: 'function', name: 'read', parameters: schema }],
    }),
    answer: ({ output }) => output,
    results: ({ output }) =>
      output
        .filter(({ call_id }) => call_id)
        .map(({ call_id }) => ({ type: 'function_call_output', call_id, output: 'Done' })),
  },
  generate: {
    user: (text) => [{ role: 'user', parts: [{ text }] }],
    system: () => [],
    body: (contents) => ({
      contents,
      generationConfig: { thinkingConfig: { thinkingBudget: 2000 } },
      tools: [{ functionDeclarations: [{ name: 'read', parametersJsonSchema: schema }] }],
    }),
    answer: ({ candidates }) => [
      { role: 'model', parts: candidates[0].content.parts.filter(({ thought }) => !thought) },
    ],
    results: ({ candidates }) => [
      {
        role: 'user',
        parts: candidates[0].content.parts.flatMap(({ functionCall: call }) =>
          call ? [{ functionResponse: { id: call.id, name: call.name, response: { output: 'Done' } } }] : [],
        ),
      },
    ],
  },
  converse: {
    user: (text) => [{ role: 'user', content: [{ text }] }],
    system: () => [],
    body: (messages) => ({
      messages,
      toolConfig: { tools: [{ toolSpec: { name: 'read', inputSchema: { json: schema } } }] },
    }),
    answer: ({ output }) => [output.message],
    results: ({ output }) => [
      {
        role: 'user',
        content: output.message.content.flatMap(({ toolUse }) =>
          toolUse ? [{ toolResult: { toolUseId: toolUse.toolUseId, content: [{ text: 'Done' }] } }] : [],
        ),
      },
    ],
  },
};

const words = fc.constantFrom('Go on.', 'Answer in JSON.', '北京', 'a\n\nb');
const turns = fc.array(
  fc.record({
    calls: fc.constantFrom(0, 1, 2, 25),
    said: words,
    nudge: fc.option(words, { nil: undefined }),
  }),
  { minLength: 3, maxLength: 5 },
);
const OWN_WIRES = { messages: 'anthropic', generate: 'gemini', converse: 'bedrock' };
let replies = 0;

test.each(Object.keys(CLIENTS).flatMap((api) => MODELS.map((model) => [api, model])))(
  "through %s to %s, each turn's request is a prefix of the next, and is read from the cache",
  (api, model) =>
    fc.assert(
      fc.asyncProperty(turns, async (script) => {
        const [client, cache] = [CLIENTS[api], new PromptCache()];
        const history = client.user('Hi');
        let before = [];
        for (const [turn, { calls, said, nudge }] of script.entries()) {
          const id = ++replies;
          stage.standIn.handle = (call) =>
            answerIn(call, {
              id: `reply${id}`,
              thought: thoughtOf(turn),
              signature: signatureOf('model', id),
              calls: Array.from({ length: calls }, (_, index) => ({
                id: `call${id}x${index}`,
                name: 'read',
                args: '{}',
              })),
            });
          const { status, body, text } = await stage[api](model, client.body(history, turn));
          expect(status === 200 || text).toBe(true);

          const wire = wireOf(stage.call);
          const pieces = promptOf(wire, stage.call);
          const texts = pieces
            .map(({ text }) => text)
            .filter((text) => !(model.startsWith('anthropic') && text.includes('billing-header')));
          expect(texts.slice(0, before.length)).toEqual(before);
          const { cached } = cache.read(pieces, model.includes('claude'));
          // A client that sets its own marks, or is relayed without any, gets what those give.
          if (api !== 'messages' && wire !== (OWN_WIRES[api] ?? api))
            expect(cached).toBeGreaterThanOrEqual(before.join('').length / 4);
          before = texts;
          history.push(
            ...client.answer(body),
            ...(calls > 0 ? client.results(body) : client.user(said)),
            ...(nudge ? client.system(nudge) : []),
          );
        }
      }),
      { seed: SEED, numRuns: 4 },
    ),
);

describe('cache marks', () => {
  const marks = () => stage.call.raw.match(/"cache_control":\{[^}]*\}|"cachePoint"/g) ?? [];
  const CLAUDES = [
    'anthropic/claude-haiku-4-5',
    'bedrock/us.anthropic.claude-sonnet-4-6',
    'vertex/claude-opus-5-5',
    'openrouter/anthropic/claude-opus-5.5',
  ];
  const part = (more) => [{ role: 'user', content: [{ type: 'input_text', text: 'Hi', ...more }] }];

  test.each(CLAUDES)('reach %s in every form', async (model) => {
    for (const body of [
      { cache_control: MARK },
      { input: part({ cache_control: MARK }) },
      { input: part({ prompt_cache_breakpoint: { mode: 'explicit' } }) },
      { input: [{ role: 'user', content: 'Hi', cache_control: MARK }] },
      { prompt_cache_key: 'session' },
    ]) {
      await stage.responses(model, body);
      expect([body, marks().length]).toEqual([body, 1]);
    }
  });

  test('are not added to a one-off request, with promptCache off, or for a model without a cache', async () => {
    const tools = CLIENTS.chat.body([]).tools;
    for (const [model, body] of [
      [CLAUDES[0], {}],
      ['unmarked/claude-haiku-4-5', { tools }],
      ['bedrock/us.anthropic.claude-3-5-sonnet-20240620-v1:0', { tools }],
    ]) {
      expect((await stage.chat(model, body)).status).toBe(200);
      expect(marks()).toEqual([]);
    }
  });

  test('are at most four, and a longer lifetime never follows a shorter one', async () => {
    const messages = ['5m', '5m', '5m', '5m', '1h'].map((ttl) => ({
      role: 'user',
      content: 'Hi',
      cache_control: { ...MARK, ttl },
    }));
    await stage.chat(CLAUDES[0], { messages });
    expect(marks()).toEqual(Array(4).fill('"cache_control":{"type":"ephemeral","ttl":"1h"}'));
  });

  test("of OpenAI's own are carried from Chat Completions to Responses", async () => {
    const [breakpoint, options] = [
      { mode: 'explicit', ttl: '12h' },
      { prompt_cache_key: 'k', prompt_cache_options: { mode: 'explicit' } },
    ];
    const messages = [
      { role: 'system', content: [{ type: 'text', text: 'Be brief.', prompt_cache_breakpoint: breakpoint }] },
      { role: 'user', content: 'Hi' },
    ];
    await stage.chat('openai/gpt-6.1-sol', { ...CLIENTS.chat.body(messages), ...options });
    expect(stage.sent).toMatchObject({
      ...options,
      input: [{ role: 'developer', content: [{ prompt_cache_breakpoint: breakpoint }] }, {}],
    });
  });
});
