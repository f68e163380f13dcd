import {
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  providerAt,
  tokenOf,
} from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

let standIn;
let gateway;

beforeAll(async () => {
  standIn = await startStandIn((call) => {
    if (call.path !== '/v1/models')
      return call.path.endsWith('responses')
        ? call.json(200, { id: 'r', status: 'completed', output: [] })
        : call.answer();
    const own = call.credential.at(-1);
    return own === 'c'
      ? call.fail(500)
      : call.json(200, { data: ['both', `only-${own}`, 'blocked'].map((id) => ({ id })) });
  });
  gateway = await startGateway([
    ['openai', 'groq', 'openrouter', 'vllm'].map((type) => providerAt(type, standIn.url, { type })),
    provider('many', { type: 'openai', baseUrl: standIn.url }),
    ['a', 'b', 'c', 'd'].map((name) => keyWithCredential(name, { provider: 'many' })),
    keyWithToken('app', {
      providers: [grant('*'), grant('many', { keys: ['a', 'b', 'c'], blockedModels: ['blocked'] })],
    }),
  ]);
});

const mark = { cache_control: { type: 'ephemeral' } };
const cached = (extra) => ({
  messages: [{ role: 'user', ...extra, content: [{ type: 'text', text: 'Hi', ...extra }] }],
  tools: [{ type: 'function', ...extra }],
});
const own = { store: true, service_tier: 'auto', prompt_cache_key: 'k' };
const user = 'u'.repeat(65);
const thought = (fields) => ({ input: [{ type: 'reasoning', ...fields }] });
const text = [{ type: 'summary_text', text: 't' }];
const blocks = [{ type: 'reasoning_text', text: 't' }];
const zoom = (action) => ({ input: [{ type: 'computer_call', action }] });
const CACHE_FIELDS = [
  'messages[].cache_control',
  'messages[].content[].cache_control',
  'tools[].cache_control',
];

test.each([
  ['chat', 'openai/gpt-4o', { user }, {}, ['user']],
  [
    'chat',
    'openai/gpt-4o',
    { max_completion_tokens: 5 },
    { max_completion_tokens: 16 },
    ['max_completion_tokens'],
  ],
  ['chat', 'openai/gpt-4o', cached(mark), cached({}), CACHE_FIELDS],
  [
    'chat',
    'openai/gpt-5',
    { reasoning: { effort: 'minimal', max_tokens: 9 } },
    { reasoning_effort: 'minimal' },
    ['reasoning.max_tokens'],
  ],
  ['chat', 'openai/gpt-4o', own, own, []],
  ['chat', 'groq/m', own, { service_tier: 'auto' }, ['store', 'prompt_cache_key']],
  ['chat', 'groq/m', { reasoning_effort: 'minimal' }, { reasoning_effort: 'low' }, ['reasoning_effort']],
  [
    'chat',
    'openrouter/m',
    { ...cached(mark), reasoning: { max_tokens: 9 } },
    { ...cached(mark), reasoning: { max_tokens: 9 } },
    [],
  ],
  ['chat', 'vllm/m', { ...own, ...cached(mark), user }, { ...own, ...cached(mark), user }, []],
  [
    'responses',
    'openai/gpt-5',
    { max_output_tokens: 5, user },
    { max_output_tokens: 16 },
    ['user', 'max_output_tokens'],
  ],
  [
    'responses',
    'openai/gpt-5',
    { reasoning: { effort: 'low', max_tokens: 9 } },
    { reasoning: { effort: 'low' } },
    ['reasoning.max_tokens'],
  ],
  [
    'responses',
    'openai/gpt-5',
    { tools: [{ type: 'web_fetch_20250910' }, { type: 'shell', ...mark }] },
    { tools: [{ type: 'shell' }] },
    ['tools[].cache_control', 'tools[]'],
  ],
  [
    'responses',
    'openai/gpt-5',
    zoom({ type: 'zoom', region: [1] }),
    zoom({ type: 'screenshot' }),
    ['input[].action'],
  ],
  [
    'responses',
    'openai/gpt-5',
    thought({ summary: [], content: blocks }),
    { input: [] },
    ['earlier_reasoning'],
  ],
  [
    'responses',
    'openai/gpt-oss-120b',
    thought({ summary: text }),
    thought({ summary: [], content: blocks }),
    ['input[].content'],
  ],
])('%s to %s: %j', async (api, model, given, sent, reported) => {
  const base = api === 'chat' ? { messages: MESSAGES } : { input: 'Hi' };
  const { body } = await gateway.send(
    tokenOf('app'),
    api === 'chat' ? '/v1/chat/completions' : '/v1/responses',
    { model, ...base, ...given },
  );
  const { dropped_compat_plugin_params: dropped = [], changed_params: changed = [] } = body.extra_fields;
  expect(standIn.calls.at(-1).body).toEqual({ model: model.split('/')[1], ...base, ...sent });
  expect([...dropped, ...changed]).toEqual(reported);
});

test("a provider's models are merged across the keys that may be used, and asked for once", async () => {
  const list = async () =>
    (await gateway.sdk(tokenOf('app')).models.list({ query: { provider: 'many' } })).data.map(({ id }) => id);
  standIn.calls = [];
  const merged = ['many/both', 'many/only-a', 'many/only-b'];
  expect([await list(), await list(), standIn.calls.length]).toEqual([merged, merged, 3]);
});
