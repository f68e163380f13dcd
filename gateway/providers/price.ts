import type { CatalogRates } from '../../crds/catalog/schema.ts';
import type { CacheWrites } from '../protocols/usage.ts';
import { TOOL_USES, type ToolUses, UNITS, type Units, type Usage } from '../protocols/usage.ts';

/** Pico-USD per token or unit, in which every published price is a whole number. */
export interface Rates extends Units {
  /** It states a price for tokens, even if that is 0. */
  byToken: boolean;
  input: number;
  cacheRead: number;
  cacheWrite: number;
  hourCacheWrite: number;
  inputAudio: number;
  inputImage: number;
  output: number;
  outputAudio: number;
  outputImage: number;
  request: number;
  /** Per use, or per token of the image tool. `groundedRequest` replaces the price of each search. */
  fees?: ToolUses & { groundedRequest?: number };
}

/** Ascending. The last tier whose `aboveInputTokens` a request exceeds prices all of its tokens. */
export type Price = readonly [base: Rates, ...tiers: (Rates & { aboveInputTokens: number })[]];

export interface Cost {
  inputNanoUsd: number;
  totalNanoUsd: number;
}

export const picoPerToken = (usdPerMillion: number): number => Math.round(usdPerMillion * 1e6);

export const picoEach = (usd: number | undefined) => (usd === undefined ? undefined : Math.round(usd * 1e12));

export function ratesOf(price: CatalogRates, factor = 1): Rates {
  const { input = 0, output = 0, cacheWrite = input } = price;
  const perToken = (usd: number) => picoPerToken(usd * factor);
  const each = (usd: number | undefined) => picoEach(usd && usd * factor);
  return {
    byToken: price.input !== undefined,
    input: perToken(input),
    cacheRead: perToken(price.cacheRead ?? input),
    cacheWrite: perToken(cacheWrite),
    hourCacheWrite: perToken(price.cacheWriteHour ?? cacheWrite),
    inputAudio: perToken(price.inputAudio ?? input),
    inputImage: perToken(price.inputImage ?? input),
    output: perToken(output),
    outputAudio: perToken(price.outputAudio ?? output),
    outputImage: perToken(price.outputImage ?? output),
    request: each(price.request) ?? 0,
    characters: price.characters === undefined ? undefined : perToken(price.characters),
    seconds: each(price.second),
    images: each(price.image),
    inputImages: each(price.sourceImage),
  };
}

export const declaredPrice = (price: CatalogRates): Price => [ratesOf(price)];

/** A price per image must not make a chat free, nor a price per token a video, unless that price is 0. */
export const pricesWork = ([rates]: Price, units: Units | undefined, countsTokens = true): boolean =>
  (rates.byToken && (countsTokens || rates.input + rates.output === 0)) ||
  rates.request > 0 ||
  UNITS.some((unit) => units?.[unit] !== undefined && rates[unit] !== undefined);

const unitsCost = (rates: Rates, units: Units) =>
  UNITS.reduce((sum, unit) => sum + (units[unit] ?? 0) * (rates[unit] ?? 0), 0);

function feesCost({ fees }: Rates, uses: ToolUses | undefined): number {
  if (!fees || !uses) return 0;
  const grounded = uses.webSearch && fees.groundedRequest;
  const each = TOOL_USES.filter((use) => !(grounded && use === 'webSearch'));
  return each.reduce((sum, use) => sum + (uses[use] ?? 0) * (fees[use] ?? 0), grounded || 0);
}

function tiersUpTo([base, ...tiers]: Price, inputTokens: number): Rates[] {
  return [base, ...tiers.filter((tier) => inputTokens > tier.aboveInputTokens)];
}

/** Each token is priced once, and the sum is rounded once, to the nearest nano-dollar. */
export function costOf(price: Price, usage: Usage): Cost {
  const rates = tiersUpTo(price, usage.inputTokens).at(-1) as Rates;
  const plainInput =
    usage.inputTokens -
    usage.cacheReadTokens -
    usage.cacheWriteTokens -
    usage.inputAudioTokens -
    usage.inputImageTokens;
  const made = (usage.images ?? 0) * (rates.images ?? 0);
  const input =
    feesCost(rates, usage.toolUses) +
    unitsCost(rates, usage) -
    made +
    usage.inputImageTokens * rates.inputImage +
    usage.requests * rates.request +
    plainInput * rates.input +
    usage.cacheReadTokens * rates.cacheRead +
    (usage.cacheWriteTokens - usage.hourCacheWriteTokens) * rates.cacheWrite +
    usage.hourCacheWriteTokens * rates.hourCacheWrite +
    usage.inputAudioTokens * rates.inputAudio;
  const output =
    made +
    (usage.outputTokens - usage.outputAudioTokens - usage.outputImageTokens) * rates.output +
    usage.outputImageTokens * rates.outputImage +
    usage.outputAudioTokens * rates.outputAudio;
  return { inputNanoUsd: Math.round(input / 1000), totalNanoUsd: Math.round((input + output) / 1000) };
}

/** The dearest way in which a request of at most `inputTokens` can be billed. */
export function worstCase(
  price: Price,
  inputTokens: number,
  hasAudio: boolean,
  requests = 1,
  units?: Units,
  toolUses?: ToolUses,
  cacheWrites: CacheWrites = 'long',
) {
  let input = 0;
  let output = 0;
  for (const rates of tiersUpTo(price, inputTokens)) {
    const perToken = Math.max(
      rates.input,
      rates.cacheRead,
      cacheWrites === 'none' ? 0 : rates.cacheWrite,
      cacheWrites === 'long' ? rates.hourCacheWrite : 0,
      hasAudio ? rates.inputAudio : 0,
      units?.inputImages ? rates.inputImage : 0,
    );
    input = Math.max(
      input,
      requests * rates.request +
        inputTokens * perToken +
        (units ? unitsCost(rates, units) : 0) +
        feesCost(rates, toolUses),
    );
    output = Math.max(output, rates.output, rates.outputImage, hasAudio ? rates.outputAudio : 0);
  }
  return { inputNanoUsd: Math.ceil(input / 1000), outputPicoUsdPerToken: output };
}
