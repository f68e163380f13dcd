import type { CatalogPrice, CatalogRates, CatalogRow, RateName, SteppedRates } from './schema.ts';

export type LiteLlmRow = Record<string, unknown>;

const PER_MILLION: Record<string, RateName> = {
  input_cost_per_token: 'input',
  output_cost_per_token: 'output',
  cache_read_input_token_cost: 'cacheRead',
  cache_creation_input_token_cost: 'cacheWrite',
  cache_creation_input_token_cost_above_1hr: 'cacheWriteHour',
  cache_creation_input_token_cost_above_12hr: 'cacheWriteHour',
  input_cost_per_audio_token: 'inputAudio',
  output_cost_per_audio_token: 'outputAudio',
  input_cost_per_image_token: 'inputImage',
  output_cost_per_image_token: 'outputImage',
};

/** By mode, the fields of a price in other units. The first that is there counts. */
const PER_UNIT: Record<string, [RateName, ...string[]]> = {
  audio_speech: ['characters', 'input_cost_per_character'],
  audio_transcription: ['second', 'input_cost_per_second'],
  image_generation: ['image', 'output_cost_per_image', 'input_cost_per_image'],
  video_generation: ['second', 'output_cost_per_video_per_second', 'output_cost_per_second'],
  rerank: ['request', 'input_cost_per_query'],
};

/** Such as "input_cost_per_token", "_above_272k_tokens" and "_priority". */
const FIELD = new RegExp(
  `^(${Object.keys(PER_MILLION).toReversed().join('|')})(?:_above_(\\d+)k_tokens)?(?:_([a-z]+))?$`,
);

/** Without the dust of binary fractions. */
export const rounded = (value: number): number => Number(value.toPrecision(9));

export const numberIn = (value: unknown): number | undefined =>
  typeof value === 'number' ? value : undefined;

export const objectIn = (value: unknown): LiteLlmRow =>
  typeof value === 'object' && value !== null ? (value as LiteLlmRow) : {};

function stepOf(rates: SteppedRates, tokens: number): CatalogRates {
  rates.above ??= [];
  const step = rates.above.find((known) => known.tokens === tokens) ?? { tokens };
  if (!rates.above.includes(step)) rates.above = [...rates.above, step].sort((a, b) => a.tokens - b.tokens);
  return step;
}

export function priceIn(row: LiteLlmRow): CatalogPrice | undefined {
  const price: CatalogPrice = {};
  const tiers = new Map<string, SteppedRates>();
  for (const [field, value] of Object.entries(row)) {
    const [, base = '', thousands, suffix] = FIELD.exec(field) ?? [];
    const name = PER_MILLION[base];
    if (!name || typeof value !== 'number') continue;
    const tier = suffix === 'batches' ? 'batch' : suffix;
    if (tier && !tiers.has(tier)) tiers.set(tier, {});
    const rates = (tier && tiers.get(tier)) || price;
    // A cache that is listed at nothing is one that the vendor does not have.
    if (value === 0 && name !== 'input' && name !== 'output') continue;
    (thousands ? stepOf(rates, Number(thousands) * 1000) : rates)[name] = rounded(value * 1e6);
  }
  if (tiers.size > 0) price.tiers = Object.fromEntries(tiers);

  const [unit, ...fields] = PER_UNIT[String(row.mode)] ?? [];
  const each = fields.map((field) => numberIn(row[field])).find(Boolean);
  // Where tokens are priced too, the price in units is only LiteLLM's estimate of the same charge.
  if (unit && each && !price.input && !price.outputImage && !price.inputAudio)
    return { [unit]: rounded(unit === 'characters' ? each * 1e6 : each) };
  if (price.input === undefined) return undefined;
  if (price.output === undefined && (row.mode === 'chat' || row.mode === 'responses')) return undefined;
  const request = numberIn(row.input_cost_per_request);
  return {
    ...price,
    output: price.output ?? price.outputImage ?? price.outputAudio ?? 0,
    ...(request && { request }),
  };
}

export function surchargesIn(row: LiteLlmRow, isGoogle: boolean): Pick<CatalogRow, 'multipliers' | 'fees'> {
  const { us, fast } = objectIn(row.provider_specific_entry);
  const multipliers = Object.entries({
    fast,
    us: us ?? row.regional_processing_uplift_multiplier_us,
    eu: row.regional_processing_uplift_multiplier_eu,
    regional: row.regional_endpoint_uplift_multiplier,
  }).filter((entry): entry is [string, number] => typeof entry[1] === 'number');
  const search = Math.max(
    0,
    ...Object.values(objectIn(row.search_context_cost_per_query)).map((usd) => numberIn(usd) ?? 0),
  );
  const fee = isGoogle && row.web_search_billing_unit !== 'per_query' ? 'groundedRequest' : 'webSearch';
  return {
    multipliers: multipliers.length > 0 ? Object.fromEntries(multipliers) : undefined,
    fees: search > 0 ? { [fee]: search } : undefined,
  };
}
