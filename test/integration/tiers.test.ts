import { parse } from 'yaml';
import { answerIn, useVendors, vendorAt } from '../support/vendors/real-names.ts';

const TYPES = ['openai', 'azure', 'anthropic', 'gemini', 'vertex', 'bedrock', 'openrouter', 'xai', 'groq'];
const OWN = { input: 1, output: 2 };
const stage = useVendors(TYPES, {
  more: (origin) => [
    vendorAt(origin, 'vertex', { name: 'regional', key: { gcp: { project: 'p', location: 'us-east5' } } }),
    vendorAt(origin, 'openai', {
      name: 'declared',
      models: [
        { name: 'gpt-6-astra', price: OWN },
        { name: 'mine', price: { ...OWN, multipliers: { turbo: 3 } } },
      ],
    }),
    vendorAt(origin, 'vllm', { defaultPrice: OWN }),
  ],
});

// A million tokens each way would reach the long-context rates, so these are 1,000, and costs are per million.
const chatUsage = (more = {}, prompt_tokens = 1000) => ({
  usage: { prompt_tokens, completion_tokens: 1000, ...more },
});
const tokens = (more = {}) => ({ usage: { input_tokens: 1000, output_tokens: 1000, ...more } });
const googles = (more = {}) => ({
  usageMetadata: { promptTokenCount: 1000, candidatesTokenCount: 1000, ...more },
});
const amazons = { usage: { inputTokens: 1000, outputTokens: 1000 } };
const tier = (service_tier) => ({ service_tier });
const search = { type: 'web_search_call', action: { type: 'search' } };

test.each([
  ['the standard rate', 'chat', 'openai/gpt-6-astra', {}, chatUsage(), 60],
  ['priority', 'chat', 'openai/gpt-6-astra', tier('priority'), chatUsage(), 120],
  ['flex', 'chat', 'openai/gpt-6-astra', tier('flex'), chatUsage(), 30],
  ['ultrafast', 'responses', 'openai/gpt-6-astra', tier('ultrafast'), tokens(), 360],
  [
    'a tier that only the reply names',
    'chat',
    'openai/gpt-6-astra',
    {},
    { ...chatUsage(), ...tier('priority') },
    120,
  ],
  [
    'a tier that the reply takes back',
    'chat',
    'openai/gpt-6-astra',
    tier('priority'),
    { ...chatUsage(), ...tier('default') },
    60,
  ],
  [
    'an unknown tier in a reply, as the dearest',
    'chat',
    'openai/gpt-6-astra',
    {},
    { ...chatUsage(), ...tier('warp') },
    360,
  ],
  ['long context', 'chat', 'openai/gpt-6-astra', {}, chatUsage({}, 300_000), 300 * 20 + 75],
  [
    'two searches',
    'responses',
    'openai/gpt-6-astra',
    { tools: [{ type: 'web_search' }] },
    { ...tokens(), output: [search, search] },
    80,
  ],
  [
    'the image tool',
    'responses',
    'openai/gpt-6-astra',
    { tools: [{ type: 'image_generation' }] },
    { ...tokens(), tool_usage: { image_gen: { input_tokens: 1000, output_tokens: 1000 } } },
    105,
  ],
  ['priority', 'chat', 'azure/gpt-5.4', tier('priority'), chatUsage(), 35],
  ["the vendor's tier on a declared price", 'chat', 'declared/gpt-6-astra', tier('priority'), chatUsage(), 6],
  ['a declared multiplier', 'chat', 'declared/mine', tier('turbo'), chatUsage(), 9],
  ['the default price', 'chat', 'vllm/anything', tier('priority'), chatUsage(), 3],
  ['fast mode', 'messages', 'anthropic/claude-opus-5-5', { speed: 'fast' }, tokens(), 48],
  ['inference in the US', 'messages', 'anthropic/claude-opus-5-5', {}, tokens({ inference_geo: 'us' }), 26.4],
  [
    'each cache lifetime',
    'messages',
    'anthropic/claude-opus-5-5',
    {},
    tokens({ cache_creation_input_tokens: 2000, cache_creation: { ephemeral_1h_input_tokens: 1000 } }),
    24 + 5 + 8,
  ],
  [
    'three searches',
    'messages',
    'anthropic/claude-opus-5-5',
    {},
    tokens({ server_tool_use: { web_search_requests: 3 } }),
    54,
  ],
  ['priority', 'generate', 'gemini/gemini-3.5-flash', { serviceTier: 'priority' }, googles(), 18.9],
  [
    'priority, by its traffic type',
    'generate',
    'vertex/gemini-3.5-flash',
    {},
    googles({ trafficType: 'ON_DEMAND_PRIORITY' }),
    18.9,
  ],
  ['the global endpoint', 'messages', 'vertex/claude-opus-5-5', {}, tokens(), 24],
  ['a regional endpoint', 'messages', 'regional/claude-opus-5-5', {}, tokens(), 26.4],
  [
    'priority',
    'converse',
    'bedrock/us.amazon.nova-pro-v1:0',
    { serviceTier: { type: 'priority' } },
    amazons,
    7,
  ],
  ['a regional profile', 'converse', 'bedrock/us.anthropic.claude-sonnet-4-6', {}, amazons, 19.8],
  ['the stated cost', 'chat', 'openrouter/anthropic/claude-opus-5.5', {}, chatUsage({ cost: 0.5 }), 500],
  ['the stated cost', 'chat', 'xai/grok-4.5', {}, chatUsage({ cost_in_usd_ticks: 2_000_000_000 }), 200],
])('%s is charged through %s at %s', async (_name, api, model, request, reply, perMillion) => {
  stage.standIn.handle = (call) => answerIn(call, {}, reply);
  const { status, headers, text } = await stage[api](model, request);
  expect([status, text]).toEqual([200, expect.anything()]);
  expect(Number(headers['x-bifrost-cost'])).toBeCloseTo(perMillion / 1000, 8);
});

test.each([
  ['chat', 'openai/gpt-4.1', tier('ultrafast'), 'ultrafast'],
  ['chat', 'groq/openai/gpt-oss-120b', tier('performance'), 'performance'],
  ['chat', 'declared/mine', tier('priority'), 'priority'],
  ['messages', 'anthropic/claude-haiku-4-5', { speed: 'fast' }, 'fast'],
  [
    'converse',
    'bedrock/us.amazon.nova-pro-v1:0',
    { performanceConfig: { latency: 'optimized' } },
    'optimized',
  ],
])('a hard limit refuses a tier without a price, through %s at %s', async (api, model, request, name) => {
  const { status, body } = await stage[api](model, request);
  expect([status, stage.call]).toEqual([403, undefined]);
  expect((body.error ?? body).message).toContain(`The tier "${name}"`);
  expect((await stage[api](model, request, {}, 'free')).status).toBe(200);
});

test('the refusal of an unpriced model has the YAML that prices it', async () => {
  const { message } = (await stage.chat('openai/gpt-99')).body.error;
  expect(parse(/^spec:(\n .*)+/m.exec(message)[0])).toEqual({
    spec: { models: [{ name: 'gpt-99', price: { input: 3, output: 15 } }] },
  });
});

test("a provider's own list gives a price and a cap that no file has", async () => {
  const listed = {
    id: 'new/model',
    pricing: { prompt: '0.000003', completion: '0.000004' },
    context_length: 900_000,
    top_provider: { max_completion_tokens: 77_000 },
  };
  stage.standIn.handle = (call) =>
    call.method === 'GET' ? call.json(200, { data: [listed] }) : answerIn(call, {}, chatUsage());
  const { headers } = await stage.chat('openrouter/new/model');
  expect([headers['x-bifrost-cost'], headers['x-weir-output-cap']]).toEqual(['0.007', undefined]);
});
