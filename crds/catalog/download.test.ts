import { bundledCatalog } from './bundled.ts';
import { acceptDownload } from './download.ts';

const row = (name, price = { input: 1, output: 2 }) => ({ vendor: 'openai', name, price });
const file = (models, version = 1) => JSON.stringify({ version, models });
const GOOD = ['a', 'b', 'c', 'd'].map((name) => row(name));

test.each([
  ['cut short', file(GOOD).slice(0, -9), /not JSON/],
  ['an error page', '<html>Bad gateway</html>', /not JSON/],
  ['empty', '', /not JSON/],
  ['an empty object', '{}', /no model/],
  ['an empty list', file([]), /no model/],
  ['much smaller', file(GOOD.slice(0, 2)), /prices 2 models.*priced 4/],
  [
    'free where it was paid',
    file([...GOOD.slice(1), row('a', { input: 0, output: 0 })]),
    /makes openai\/a free/,
  ],
  ['free on one side', file([...GOOD.slice(1), row('a', { input: 1, output: 0 })]), /makes openai\/a free/],
  ['free for a bundled model', file([...GOOD, row('gpt-5.5', { input: 0, output: 0 })]), /gpt-5.5 free/],
  ['negative', file([...GOOD, row('e', { input: -1, output: 1 })]), /price.input of "e"/],
  ['of a later format', file(GOOD, 2), /format 2/],
])('a download that is %s is refused', (_name, text, why) => {
  expect(() => acceptDownload(text, GOOD)).toThrow(why);
});

test('a byte order mark, unknown fields and unknown vendors are passed over', () => {
  const models = [...GOOD.map((each) => ({ ...each, colour: 'red' })), { ...row('x'), vendor: 'later' }];
  expect(acceptDownload(`\ufeff${file(models)}`, GOOD)).toEqual(GOOD);
});

test('the bundled file is a good download', () => {
  expect(acceptDownload(JSON.stringify(bundledCatalog()), [])).toHaveLength(bundledCatalog().models.length);
});

test("LiteLLM's format is read", () => {
  const table = {
    sample_spec: { litellm_provider: 'one of many', max_tokens: 'a number' },
    'xai/grok-9': {
      litellm_provider: 'xai',
      mode: 'chat',
      max_input_tokens: 1000,
      max_output_tokens: 100,
      input_cost_per_token: 2e-6,
      output_cost_per_token: 8e-6,
      input_cost_per_token_above_200k_tokens: 4e-6,
      output_cost_per_token_priority: 1.6e-5,
    },
  };
  expect(acceptDownload(JSON.stringify(table), [])).toEqual([
    {
      vendor: 'xai',
      name: 'grok-9',
      contextWindow: 1000,
      maxOutputTokens: 100,
      price: {
        input: 2,
        output: 8,
        above: [{ tokens: 200_000, input: 4 }],
        tiers: { priority: { output: 16 } },
      },
    },
  ]);
});
