import { keyWithCredential } from '../support/resources.ts';
import { answerIn, useVendors, vendorAt } from '../support/vendors/real-names.ts';
import { times } from '../support/wait.ts';

const anthropics = (message) => ({ type: 'error', error: { type: 'invalid_request_error', message } });
const coded = (code, message = 'No.') => ({ error: { message, type: 'invalid_request_error', code } });
const googles = (message, reason?) => ({
  error: { code: 400, status: 'INVALID_ARGUMENT', message, details: [{ reason }] },
});
const wrapped = (inner) => ({
  error: { code: 400, message: 'Provider returned error', metadata: { raw: JSON.stringify(inner) } },
});

const NOT_THE_CALLERS = [
  ['openai', 400, coded('billing_hard_limit_reached')],
  ['openai', 429, coded('insufficient_quota')],
  ['openai', 400, coded('model_not_found')],
  ['azure', 400, coded('unknown_model')],
  ['anthropic', 400, anthropics('Your credit balance is too low to access the Anthropic API.')],
  ['anthropic', 400, anthropics('You have reached your specified workspace API usage limits.')],
  ['gemini', 400, googles('API key expired.', 'API_KEY_INVALID')],
  ['vertex', 400, googles('Publisher Model `x` is not servable in region us.')],
  ['bedrock', 400, { message: 'The provided model identifier is invalid.' }],
  ['bedrock', 424, { message: 'The model failed.' }],
  ['cohere', 402, { message: 'Add a payment method.' }],
  ['deepseek', 402, coded(undefined, 'Insufficient Balance')],
  ['deepseek', 400, coded(undefined, 'Model Not Exist')],
  ['fireworks', 412, coded(undefined, 'Account acme is suspended.')],
  ['groq', 400, coded('model_decommissioned')],
  ['groq', 413, coded('rate_limit_exceeded')],
  ['groq', 498, coded('capacity_exceeded')],
  ['mistral', 400, { message: 'Invalid model: m', type: 'invalid_model' }],
  ['openrouter', 400, coded(400, 'm is not a valid model ID')],
  ['openrouter', 400, wrapped(anthropics('Your credit balance is too low.'))],
  ['perplexity', 400, coded('invalid_model')],
  ['together', 400, coded('model_not_available')],
  ['xai', 400, { code: 'Client specified an invalid argument', error: 'Incorrect API key provided: x.' }],
];
const OVERFLOWS = [
  ['openai', 400, coded('context_length_exceeded')],
  ['anthropic', 400, anthropics('prompt is too long: 9 tokens > 8 maximum')],
  ['gemini', 400, googles('The input token count (9) exceeds the maximum number of tokens allowed (8).')],
  ['bedrock', 400, { message: 'Input is too long for requested model.' }],
  ['xai', 400, { error: "This model's maximum prompt length is 8 but the request contains 9 tokens." }],
  ['openrouter', 400, wrapped(anthropics('prompt is too long: 9 tokens > 8 maximum'))],
  ['vllm', 400, coded(400, "This model's maximum context length is 8 tokens.")],
];

const price = { input: 1, output: 1 };
const sized = (name, contextWindow) => ({ name, contextWindow, price });
// A Provider for each case, so that one's health is not the next one's.
const stage = useVendors([], {
  more: (origin) => [
    NOT_THE_CALLERS.map(([type], index) =>
      vendorAt(origin, type, { name: `bad${index}`, defaultPrice: price }),
    ),
    OVERFLOWS.map(([type], index) =>
      vendorAt(origin, type, { name: `full${index}`, models: [sized('m', 100_000)] }),
    ),
    vendorAt(origin, 'openai-compatible', {
      name: 'spare',
      models: [sized('m', 200_000), sized('same', 100_000)],
    }),
    vendorAt(origin, 'gemini', { name: 'two', defaultPrice: price }),
    keyWithCredential('good', { provider: 'two' }),
  ],
});

function failFirstWith(status, body) {
  stage.standIn.handle = (call) =>
    call.method === 'GET' || call.path.startsWith('/spare') ? answerIn(call) : call.json(status, body);
}
const called = () => stage.standIn.calls.filter(({ method }) => method === 'POST');

test.each(NOT_THE_CALLERS.map((row, index) => [...row, index]))(
  "%s's %d %j fails over",
  async (_type, status, body, index) => {
    failFirstWith(status, body);
    const { headers } = await stage.chat(`bad${index}/m`, { fallbacks: ['spare/m'] });
    expect([headers['x-bifrost-provider'], called().length]).toEqual(['spare', 2]);
  },
);

test.each([
  [400, coded('invalid_value', 'Unknown parameter.')],
  [400, coded(undefined, 'Invalid value: "Your credit balance is too low".')],
  [403, coded(403, 'x/y requires moderation on OpenRouter.')],
])("the caller's own %d %j does not", async (status, body) => {
  failFirstWith(status, body);
  expect([(await stage.chat('full0/m', { fallbacks: ['spare/m'] })).status, called().length]).toEqual([
    status,
    1,
  ]);
});

test('a key that has expired is set aside, and the good one serves', async () => {
  stage.standIn.handle = (call) =>
    call.headers['x-goog-api-key'].endsWith('good')
      ? answerIn(call)
      : call.json(400, googles('API key expired.', 'API_KEY_INVALID'));
  const statuses = [];
  for (let index = 0; index < 30; index++)
    statuses.push((await stage.chat(`two/model-${index}`, { max_tokens: 9 })).status);
  expect(statuses).toEqual(await times(30, () => 200));
  expect(called().length).toBeLessThan(38);
});

describe.each(OVERFLOWS.map((row, index) => [...row, index]))(
  "%s's overflow",
  (_type, status, body, index) => {
    const model = `full${index}/m`;
    beforeEach(() => failFirstWith(status, body));

    test('has the words or the code that each SDK looks for', async () => {
      expect((await stage.chat(model)).body.error.code).toBe('context_length_exceeded');
      expect((await stage.messages(model)).body.error.message).toContain('prompt is too long');
      expect((await stage.generate(model)).body.error.message).toContain(
        'exceeds the maximum number of tokens allowed',
      );
      expect((await stage.converse(model)).body.message).toContain('Input is too long');
    });

    test('goes only to a fallback with a larger window', async () => {
      expect((await stage.chat(model, { fallbacks: ['spare/same', 'spare/m'] })).status).toBe(200);
      expect(
        called()
          .slice(1)
          .map(({ body }) => body.model),
      ).toEqual(['m']);
    });
  },
);
