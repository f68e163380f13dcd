import type * as Library from '@pydantic/genai-prices';
import { rounded } from '../../crds/catalog/litellm-prices.ts';
import type {
  CatalogPrice,
  CatalogRates,
  CatalogRow,
  RateName,
  SteppedRates,
} from '../../crds/catalog/schema.ts';
import type { ProviderType } from '../../crds/vendors.ts';
import { BACKENDS } from '../../gateway/providers/huggingface/backends.ts';

/** `@pydantic/genai-prices`: the only source with dated and time-of-day prices. It has no output caps. */

const PROVIDERS: [string, ProviderType][] = [
  ['openai', 'openai'],
  ['anthropic', 'anthropic'],
  ['azure', 'azure'],
  ['aws', 'bedrock'],
  ['cohere', 'cohere'],
  ['google', 'gemini'],
  ['google', 'vertex'],
  ['cerebras', 'cerebras'],
  ['deepseek', 'deepseek'],
  ['fireworks', 'fireworks'],
  ['groq', 'groq'],
  ['mistral', 'mistral'],
  ['openrouter', 'openrouter'],
  ['perplexity', 'perplexity'],
  ['together', 'together'],
  ['x-ai', 'xai'],
];

/** With what each is multiplied by. */
const RATES: Record<string, [RateName, number]> = {
  input_mtok: ['input', 1],
  output_mtok: ['output', 1],
  cache_read_mtok: ['cacheRead', 1],
  cache_write_mtok: ['cacheWrite', 1],
  cache_write_1h_mtok: ['cacheWriteHour', 1],
  input_audio_mtok: ['inputAudio', 1],
  output_audio_mtok: ['outputAudio', 1],
  input_image_mtok: ['inputImage', 1],
  output_image_mtok: ['outputImage', 1],
  input_mchars: ['characters', 1],
  audio_hours: ['second', 1 / 3600],
  input_audio_hours: ['second', 1 / 3600],
  requests_kcount: ['request', 1 / 1000],
};

export function rowsOfGenaiPrices({ findProvider }: typeof Library, today: string): CatalogRow[] {
  const modelsOf = (providerId: string) => {
    const provider = findProvider({ providerId });
    return provider?.id === providerId ? provider.models : [];
  };
  const direct = PROVIDERS.flatMap(([id, vendor]) =>
    modelsOf(id)
      .filter((model) => vendor !== 'gemini' || !model.id.startsWith('claude'))
      .map((model) => rowOf(vendor, model, today)),
  );
  const throughHub = Object.keys(BACKENDS).flatMap((backend) =>
    modelsOf(`huggingface_${backend}`).flatMap((model) => {
      const row = { ...rowOf('huggingface', model, today), aliases: undefined };
      // Without a backend the router chooses, so the merge gives that name the dearest of them.
      return [row, { ...row, name: `${backend}/${model.id}` }];
    }),
  );
  return [...direct, ...throughHub];
}

function literalsOf(match: Library.MatchLogic): string[] {
  if ('or' in match) return match.or.flatMap(literalsOf);
  if ('equals' in match) return [match.equals];
  if ('starts_with' in match) return [match.starts_with];
  return 'contains' in match ? [match.contains] : [];
}

function rowOf(vendor: ProviderType, model: Library.ModelInfo, today: string): CatalogRow {
  const all = Array.isArray(model.prices) ? model.prices : [{ prices: model.prices }];
  const startOf = ({ constraint }: Library.ConditionalPrice) =>
    constraint?.type === 'start_date' ? constraint.start_date : '';
  const timed = all.flatMap(({ constraint, prices }) =>
    constraint?.type === 'time_of_date' ? [{ ...constraint, prices }] : [],
  );
  const current =
    all.findLast((entry) => entry.constraint?.type !== 'time_of_date' && startOf(entry) <= today)?.prices ??
    {};
  const usual = steppedOf(timed.at(-1)?.prices ?? current);
  const coming = all.find((entry) => startOf(entry) > today);
  const tiers = (model.price_variants ?? []).flatMap((variant) => {
    const name = variant.when.processing ?? variant.when.service_tier;
    const applies = name && name !== 'default' && name !== 'fast' && startOf(variant) <= today;
    return applies ? [[name, steppedOf(variant.prices)] as const] : [];
  });
  const price: CatalogPrice = {
    // No prices at all means a free model.
    ...((Object.keys(current).length === 0 || 'input' in usual || 'output' in usual) && {
      input: 0,
      output: 0,
    }),
    ...usual,
    tiers: tiers.length > 0 ? Object.fromEntries(tiers) : undefined,
    peak:
      timed.length > 0
        ? {
            hours: [
              ...new Set(
                timed.map(({ start_time, end_time }) => `${start_time.slice(0, 5)}-${end_time.slice(0, 5)}`),
              ),
            ],
            otherwise: highestRatio(steppedOf(current), usual),
          }
        : undefined,
    change: coming && { from: startOf(coming), factor: highestRatio(steppedOf(coming.prices), usual) },
  };
  const fileSearch = current.storage_searches_kcount;
  return {
    vendor,
    name: model.id.replace(/^regional\./, ''),
    aliases: literalsOf(model.match),
    // Many of its ids stand for a family.
    unlisted: true,
    contextWindow: model.context_window || undefined,
    price: 'input' in price || Object.keys(usual).length > 0 ? price : undefined,
    fees: typeof fileSearch === 'number' ? { fileSearch: fileSearch / 1000 } : undefined,
  };
}

const highestRatio = (rates: CatalogRates, to: CatalogRates) =>
  rounded(Math.max(...(['input', 'output'] as const).map((name) => (rates[name] ?? 0) / (to[name] ?? 1))));

function steppedOf(prices: Library.ModelPrice): SteppedRates {
  const at = (tokens: number): CatalogRates =>
    Object.fromEntries(
      Object.entries(prices).flatMap(([key, price]) => {
        const [name, scale = 1] = RATES[key] ?? [];
        if (!name || price === undefined) return [];
        const usd =
          typeof price === 'number'
            ? price
            : (price.tiers.findLast(({ start }) => tokens > start)?.price ?? price.base);
        return [[name, rounded(usd * scale)]];
      }),
    );
  const starts = Object.values(prices).flatMap((price) =>
    typeof price === 'object' ? price.tiers.map(({ start }) => start) : [],
  );
  // Some start one below the round number, to make it the first that pays more.
  const above = [...new Set(starts)].sort((a, b) => a - b).map((tokens) => ({ tokens, ...at(tokens + 1) }));
  return above.length > 0 ? { ...at(0), above } : at(0);
}
