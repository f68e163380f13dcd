import { calcPrice, findProvider } from '@pydantic/genai-prices';
import * as fc from 'fast-check';
import { SEED } from '../../test/support/seeded.ts';
import { readUsage } from '../protocols/openai/usage.ts';
import { NO_USAGE } from '../protocols/usage.ts';
import { catalogFor } from './catalog.ts';
import { costOf, declaredPrice, pricesWork, worstCase } from './price.ts';

const NOW = Date.parse('2026-12-01T12:00:00Z');
const openai = catalogFor('openai', '');
const usageOf = (prompt_tokens, completion_tokens, details = {}, rest = {}) =>
  readUsage({ prompt_tokens, completion_tokens, prompt_tokens_details: details, ...rest }, undefined);

test.each([
  [
    'each input token is priced once',
    usageOf(1210, 0, { cached_tokens: 1000, cache_write_tokens: 200 }),
    10 * 3000 + 1000 * 300 + 200 * 3750,
  ],
  [
    'reasoning that only the total shows is output',
    usageOf(0, 150, {}, { total_tokens: 8150 }),
    8150 * 15_000,
  ],
  ["DeepSeek's cache field counts", usageOf(100, 0, {}, { prompt_cache_hit_tokens: 100 }), 100 * 300],
  ['more cached than input tokens gives no refund', usageOf(7, 0, { cached_tokens: 161 }), 7 * 300],
  ['nonsense counts as nothing', usageOf(10, -5, { cached_tokens: 'many' }), 10 * 3000],
])('%s', (_name, usage, nanoUsd) => {
  expect(
    costOf(declaredPrice({ input: 3, output: 15, cacheRead: 0.3, cacheWrite: 3.75 }), usage).totalNanoUsd,
  ).toBe(nanoUsd);
});

test.each([
  ['openai', '', [undefined, 'flex', 'priority']],
  ['deepseek', 'https://api.deepseek.com', [undefined]],
  ['x-ai', 'https://api.x.ai/v1', [undefined]],
])(
  'costs agree with the catalog library for every model of %s, at both prompt sizes',
  (vendor, baseUrl, tiers) => {
    const catalog = catalogFor(baseUrl ? 'openai-compatible' : 'openai', baseUrl);
    const models = findProvider({ providerId: vendor })
      .models.map(({ id }) => id)
      .filter((id) => catalog.price(id, undefined, NOW));
    expect(models.length).toBeGreaterThan(5);
    for (const model of models) {
      for (const [tier, input] of tiers.flatMap((name) => [
        [name, 1000],
        [name, 300_000],
      ])) {
        const options = {
          providerId: vendor,
          timestamp: new Date(NOW),
          priceContext: tier && { service_tier: tier },
        };
        const expected = calcPrice(
          { input_tokens: input, cache_read_tokens: 400, output_tokens: 77 },
          model,
          options,
        ).total_price;
        const { totalNanoUsd } = costOf(
          catalog.price(model, tier, NOW),
          usageOf(input, 77, { cached_tokens: 400 }),
        );
        expect([model, tier, totalNanoUsd]).toEqual([model, tier, expect.closeTo(expected * 1e9, -0.1)]);
      }
    }
  },
);

test('a price by the second covers audio, and does not make a chat free', () => {
  const price = openai.price('whisper-1', undefined, NOW);
  expect([pricesWork(price, { seconds: 60 }), pricesWork(price, undefined)]).toEqual([true, false]);
  expect(costOf(price, { ...NO_USAGE, seconds: 60 }).totalNanoUsd).toBe(6_000_000);
});

test('a model that the catalog lacks has no price', () => {
  expect(openai.price('no-such-model', undefined, NOW)).toBeUndefined();
  expect(catalogFor('openai-compatible', 'http://127.0.0.1:8000/v1')).toBeUndefined();
});

test('no usage within the bounds costs more than the worst case', async () => {
  const prices = ['gpt-5.6-sol', 'gpt-audio', 'gpt-4o-mini'].map((model) =>
    openai.price(model, undefined, NOW),
  );
  const count = fc.integer({ min: 1, max: 400_000 });
  await fc.assert(
    fc.property(
      fc.constantFrom(...prices),
      fc.array(count, { minLength: 6, maxLength: 6 }),
      (price, [input, slack, output, cached, written, audio]) => {
        const details = { cached_tokens: cached % 1000, cache_write_tokens: written, audio_tokens: audio };
        const usage = usageOf(input, output, details, { completion_tokens_details: { audio_tokens: audio } });
        const worst = worstCase(price, input + slack, true);
        return (
          costOf(price, usage).totalNanoUsd <=
          worst.inputNanoUsd + Math.ceil((output * worst.outputPicoUsdPerToken) / 1000)
        );
      },
    ),
    { seed: SEED, numRuns: 1000 },
  );
});
