import { bundledCatalog } from './bundled.ts';
import { Catalog } from './catalog.ts';
import { RowIndex } from './row-index.ts';
import { catalogFile } from './schema.ts';

const catalog = new Catalog();

test('the bundled file matches its schema, and credits its sources', () => {
  const file = bundledCatalog();
  expect(catalogFile.parse(file)).toEqual(file);
  const credited = new Set([...file.sources.map(({ id }) => id), 'corrections']);
  expect(file.models.flatMap(({ from = [] }) => from).filter((id) => !credited.has(id))).toEqual([]);
});

test.each([
  ['openai', 'GPT-5.5-2026-04-23', 5],
  ['openai', 'gpt-5.5-2031-01-01', 5],
  ['anthropic', 'claude-haiku-4-5-latest', 1],
  ['anthropic', 'claude-opus-5-5[1m]', 4],
  ['vertex', 'claude-haiku-4-5@20251001', 1],
  ['vertex', 'publishers/google/models/gemini-3.5-flash', 1.5],
  ['bedrock', 'global.anthropic.claude-sonnet-4-6', 3],
  ['bedrock', 'us.anthropic.claude-sonnet-4-6', 3.3],
  ['bedrock', 'arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-sonnet-4-6', 3.3],
  ['bedrock', 'kr.anthropic.claude-sonnet-4-6', 3.3],
  ['openrouter', 'anthropic/claude-opus-5.5:nitro', 4],
  ['openrouter', '~anthropic/claude-opus-latest', 4],
])('%s prices %s at $%d per million', (type, name, input) => {
  expect(catalog.describe(type, name).price?.input).toBe(input);
});

test("an unknown name takes its nearest relative's rules and cap, and never its price", () => {
  const { price, known, rules, maxOutputTokens, capIsGuess, sources } = catalog.describe(
    'anthropic',
    'claude-opus-9',
  );
  expect({ price, known, maxOutputTokens, capIsGuess }).toEqual({
    price: undefined,
    known: false,
    maxOutputTokens: 128_000,
    capIsGuess: true,
  });
  expect(rules).toMatchObject({ thinking: ['adaptive'], prefill: false });
  expect(sources.rules).toMatch(/^relative claude-opus-5/);
});

test("a model whose row has only a price takes a relative's cap", () => {
  const priced = new Catalog([{ vendor: 'gemini', name: 'gemini-9-pro', price: { input: 1, output: 2 } }]);
  expect(priced.describe('gemini', 'gemini-9-pro')).toMatchObject({
    maxOutputTokens: 65_536,
    capIsGuess: true,
  });
});

test("each fact comes from the strongest source that has it: the provider's list, a refresh, the bundled file", () => {
  const name = 'claude-haiku-4-5';
  const refreshed = new Catalog([
    { vendor: 'anthropic', name, price: { input: 7, output: 9 }, contextWindow: 1000 },
  ]);
  const listed = new RowIndex([{ vendor: 'listed', name, contextWindow: 2000 }]);
  expect(refreshed.describe('anthropic', name, listed)).toMatchObject({
    price: { input: 7 },
    contextWindow: 2000,
    maxOutputTokens: 64_000,
    sources: {
      price: 'refreshed',
      contextWindow: "the provider's list",
      maxOutputTokens: expect.stringMatching(/^bundled/),
    },
  });
});

test('a list leaves out retired models, and ids that the vendor does not take', () => {
  expect(catalog.names('anthropic', '2026-11-01')).toContain('claude-sonnet-4-5');
  expect(catalog.names('anthropic', '2026-12-01')).not.toContain('claude-sonnet-4-5');
  const bedrock = catalog.names('bedrock', '2026-12-01');
  expect(bedrock).toContain('us.anthropic.claude-sonnet-4-6');
  expect(bedrock).not.toContain('anthropic.claude-sonnet-4-6');
});
