import { calcPrice, findProvider } from '@pydantic/genai-prices';
import * as fc from 'fast-check';
import { Catalog } from '../../crds/catalog/catalog.ts';
import { vendorOf } from '../../crds/vendors.ts';
import { SEED } from '../../test/support/seeded.ts';
import { readUsage } from '../protocols/openai/usage.ts';
import { NO_USAGE } from '../protocols/usage.ts';
import { costOf, declaredPrice, pricesWork, worstCase } from './price.ts';
import { Pricing } from './pricing.ts';

const NOW = Date.parse('2026-12-01T12:00:00Z');
const catalog = new Catalog();
const priceOf = (type, model, service?) =>
  new Pricing({ vendor: vendorOf(type), belief: catalog.describe(type, model) }).at({
    nowMs: NOW,
    tiers: service && { service },
  });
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
  ['openai', 'openai', [undefined, 'flex', 'priority']],
  ['deepseek', 'deepseek', [undefined]],
  ['xai', 'x-ai', [undefined]],
])(
  'no model of %s costs less than a public price library says, at either prompt size',
  (type, providerId, tiers) => {
    const models = findProvider({ providerId })
      .models.map(({ id }) => id)
      .filter((id) => priceOf(type, id)?.[0].byToken);
    expect(models.length).toBeGreaterThan(5);
    const cheaper = models.flatMap((model) =>
      tiers.flatMap((tier) =>
        [1000, 300_000].flatMap((input) => {
          const options = {
            providerId,
            timestamp: new Date(NOW),
            priceContext: tier && { service_tier: tier },
          };
          const listed = calcPrice({ input_tokens: input, output_tokens: 77 }, model, options)?.total_price;
          const { totalNanoUsd } = costOf(priceOf(type, model, tier), usageOf(input, 77));
          return totalNanoUsd < listed * 1e9 - 1
            ? [`${model} ${tier} ${input}: ${totalNanoUsd / 1e9} < ${listed}`]
            : [];
        }),
      ),
    );
    expect(cheaper).toEqual([]);
  },
);

test('a price by the second covers audio, and does not make a chat free', () => {
  const price = priceOf('openai', 'whisper-1');
  expect([pricesWork(price, { seconds: 60 }), pricesWork(price, undefined)]).toEqual([true, false]);
  expect(costOf(price, { ...NO_USAGE, seconds: 60 }).totalNanoUsd).toBe(6_000_000);
});

test('a model that the catalog lacks has no price', () => {
  expect(priceOf('openai', 'no-such-model')).toBeUndefined();
  expect(priceOf('openai-compatible', 'gpt-5.5')).toBeUndefined();
});

test('no usage within the bounds costs more than the worst case', async () => {
  const prices = ['gpt-5.6-sol', 'gpt-audio', 'gpt-4o-mini'].map((model) => priceOf('openai', model));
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
