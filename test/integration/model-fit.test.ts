import { grant, keyWithToken, rule, tokenOf } from '../support/resources.ts';
import { answerIn, capIn, useVendors, vendorAt } from '../support/vendors/real-names.ts';

const to = (provider, model) => ({ targets: [{ provider, model }] });
const stage = useVendors(['openai', 'anthropic', 'gemini', 'bedrock', 'deepseek', 'xai'], {
  more: (origin) => [
    rule('older', { priority: 1, models: ['older'], ...to('anthropic', 'claude-haiku-4-5') }),
    rule('newer', { priority: 2, models: ['newer', 'team/newer'], ...to('anthropic', 'claude-opus-5-5') }),
    rule('plain', {
      priority: 3,
      models: ['plain'],
      when: 'headers["x-plain"] == "yes"',
      ...to('openai', 'gpt-4.1'),
    }),
    vendorAt(origin, 'openai', {
      name: 'tuned',
      models: [
        { name: 'thinker', upstream: 'gpt-5.5', defaults: { reasoning_effort: 'high', max_tokens: 777 } },
      ],
    }),
    keyWithToken('openai-only', { providers: [grant('openai')] }),
  ],
});

const tools = [{ name: 'f', input_schema: { type: 'object' } }];
const functions = [
  { type: 'function', function: { name: 'f', parameters: { type: 'object' }, strict: true } },
];
const effort = (effort) => ({ thinking: { type: 'adaptive' }, output_config: { effort } });
const OFF = { thinking: { type: 'disabled' } };
const schema = { type: 'object', properties: { a: { type: 'string' } } };
const format = { response_format: { type: 'json_schema', json_schema: { name: 'r', schema } } };
const prefilled = {
  messages: [
    { role: 'user', content: 'Hi' },
    { role: 'assistant', content: 'Well' },
  ],
};
const at = (body, path) => path.split('.').reduce((value, name) => value?.[name], body);

test.each([
  [
    'messages',
    'bedrock/us.amazon.nova-pro-v1:0',
    { max_tokens: 32_000 },
    { 'inferenceConfig.maxTokens': 10_000 },
    'max_tokens',
  ],
  ['messages', 'openai/gpt-6-astra', OFF, { reasoning_effort: 'low' }, 'thinking'],
  ['messages', 'openai/gpt-5.5', OFF, { reasoning_effort: 'none', max_completion_tokens: 4000 }, undefined],
  ['messages', 'openai/gpt-5.5', effort('max'), { reasoning_effort: 'xhigh' }, 'thinking'],
  [
    'messages',
    'openai/gpt-5.5',
    { tools, ...effort('high') },
    { 'reasoning.effort': 'high', store: false },
    undefined,
  ],
  ['messages', 'openai/gpt-6-astra', { temperature: 0.5 }, { temperature: undefined }, 'temperature'],
  ['messages', 'xai/grok-4.5', effort('low'), { reasoning_effort: 'low' }, undefined],
  [
    'messages',
    'deepseek/deepseek-v4-pro',
    OFF,
    { 'thinking.type': 'disabled', reasoning_effort: undefined },
    undefined,
  ],
  [
    'messages',
    'deepseek/deepseek-v4-pro',
    { tools, tool_choice: { type: 'any' } },
    { 'thinking.type': 'disabled' },
    'thinking',
  ],
  [
    'messages',
    'gemini/gemini-3.8-flash',
    OFF,
    { 'generationConfig.thinkingConfig.thinkingLevel': 'LOW' },
    'thinking',
  ],
  [
    'chat',
    'anthropic/claude-opus-5',
    { reasoning_effort: 'none' },
    { 'thinking.type': 'disabled' },
    undefined,
  ],
  [
    'chat',
    'anthropic/claude-opus-5-5',
    { reasoning_effort: 'none' },
    { thinking: undefined, 'output_config.effort': 'low' },
    'reasoning_effort',
  ],
  [
    'chat',
    'anthropic/claude-opus-5-5',
    { tools: functions, tool_choice: 'required' },
    { 'tool_choice.type': 'auto' },
    'tool_choice',
  ],
  ['chat', 'anthropic/claude-opus-5-5', prefilled, { 'messages.2.role': 'user' }, 'prefill'],
  [
    'chat',
    'bedrock/global.anthropic.claude-opus-5-5',
    { tools: functions },
    { 'toolConfig.tools.0.toolSpec.strict': undefined },
    'tools[].strict',
  ],
  [
    'chat',
    'bedrock/us.anthropic.claude-opus-4-7',
    format,
    { outputConfig: undefined, 'toolConfig.tools.length': 1 },
    undefined,
  ],
  // The same protocol on both sides, where a rule has changed the model.
  [
    'messages',
    'older',
    { max_tokens: 128_000, ...effort('medium') },
    { max_tokens: 64_000, 'thinking.type': 'enabled', output_config: undefined },
    'max_tokens',
  ],
  [
    'messages',
    'newer',
    { thinking: { type: 'enabled', budget_tokens: 2000 }, top_k: 3 },
    { 'thinking.type': 'adaptive', top_k: undefined },
    'thinking',
  ],
  ['messages', 'newer', prefilled, { 'messages.2.role': 'user' }, 'prefill'],
  // A client that named this very model gets the vendor's own answer to what it wrote.
  [
    'messages',
    'anthropic/claude-opus-5-5',
    { max_tokens: 500_000, top_k: 3 },
    { max_tokens: 500_000, top_k: 3 },
    undefined,
  ],
])('%s to %s with %j sends %j', async (api, model, request, expected, reported) => {
  const { status, headers } = await stage[api](model, request, {}, 'free');
  expect(status).toBe(200);
  expect(Object.fromEntries(Object.keys(expected).map((path) => [path, at(stage.sent, path)]))).toEqual(
    expected,
  );
  const notes = [headers['x-weir-changed-params'], headers['x-weir-dropped-params']].flatMap(
    (text) => text?.split(',') ?? [],
  );
  expect(notes).toEqual(reported ? expect.arrayContaining([reported]) : []);
});

test('what would change the meaning is refused', async () => {
  const { status, body } = await stage.messages('openai/gpt-5.5', { stop_sequences: ['END'] });
  expect([status, body.error.message]).toEqual([400, expect.stringContaining('stop_sequences')]);
});

test("a model's defaults fill in what a client leaves out, in any protocol", async () => {
  await stage.chat('tuned/thinker');
  expect([stage.sent.reasoning_effort, capIn(stage.call)]).toEqual(['high', 777]);
  await stage.responses('tuned/thinker', { reasoning: { effort: 'low' } });
  expect([stage.sent.reasoning.effort, capIn(stage.call)]).toEqual(['low', 777]);
  await stage.messages('tuned/thinker');
  expect([stage.sent.reasoning_effort, capIn(stage.call)]).toEqual(['high', 4000]);
});

describe("a rule's models", () => {
  const listed = async (key, path) =>
    (await stage.gateway.send(tokenOf(key), path, undefined, {}, 'GET')).text;

  test('match only those names, and only with its condition', async () => {
    expect((await stage.chat('team/newer')).headers['x-bifrost-resolved-model']).toBe('claude-opus-5-5');
    expect((await stage.chat('plain', {}, { 'x-plain': 'yes' })).headers['x-bifrost-resolved-model']).toBe(
      'gpt-4.1',
    );
    expect((await stage.chat('plain')).status).toBe(400);
  });

  test.each(['/v1/models', '/anthropic/v1/models', '/genai/v1beta/models', '/bedrock/foundation-models'])(
    'are in %s for the keys that can reach a target',
    async (path) => {
      expect(await listed('app', path)).toContain('"older"');
      expect(await listed('openai-only', path)).toContain('"plain"');
      expect(await listed('openai-only', path)).not.toContain('"older"');
    },
  );
});

test('a bare name that only one provider lists is served', async () => {
  const fresh = vendorAt(stage.standIn.origin, 'openai', { name: 'fresh' });
  await stage.gateway.apply([
    fresh,
    vendorAt(stage.standIn.origin, 'xai', { name: 'other' }),
    keyWithToken('app', { providers: [grant('*')] }),
  ]);
  stage.standIn.handle = (call) =>
    call.method === 'GET'
      ? call.json(200, { data: call.path.startsWith('/fresh') ? [{ id: 'just-out' }] : [] })
      : answerIn(call);
  expect((await stage.chat('just-out')).headers['x-bifrost-provider']).toBe('fresh');
});
