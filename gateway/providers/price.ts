import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { Usage } from '../protocols/usage.ts';

/** Pico-USD per token, in which every published price is a whole number. */
export interface Rates {
  input: number;
  cacheRead: number;
  cacheWrite: number;
  hourCacheWrite: number;
  inputAudio: number;
  output: number;
  outputAudio: number;
  outputImage: number;
  /** Pico-USD per request. */
  request: number;
}

/** Ascending. The last tier whose `aboveInputTokens` a request exceeds prices all of its tokens. */
export type Price = readonly [base: Rates, ...tiers: (Rates & { aboveInputTokens: number })[]];

export interface Cost {
  inputNanoUsd: number;
  totalNanoUsd: number;
}

export const picoPerToken = (usdPerMillion: number): number => Math.round(usdPerMillion * 1e6);

export function declaredPrice(price: NonNullable<DeclaredModel['price']>): Price {
  const [input, output] = [picoPerToken(price.input), picoPerToken(price.output)];
  const cacheRead = picoPerToken(price.cacheRead ?? price.input);
  const cacheWrite = picoPerToken(price.cacheWrite ?? price.input);
  const hourCacheWrite = price.cacheWriteHour === undefined ? cacheWrite : picoPerToken(price.cacheWriteHour);
  const request = Math.round((price.request ?? 0) * 1e12);
  return [
    {
      input,
      cacheRead,
      cacheWrite,
      hourCacheWrite,
      inputAudio: input,
      output,
      outputAudio: output,
      outputImage: output,
      request,
    },
  ];
}

function tiersUpTo([base, ...tiers]: Price, inputTokens: number): Rates[] {
  return [base, ...tiers.filter((tier) => inputTokens > tier.aboveInputTokens)];
}

/** Each token is priced once, and the sum is rounded once, to the nearest nano-dollar. */
export function costOf(price: Price, usage: Usage): Cost {
  const rates = tiersUpTo(price, usage.inputTokens).at(-1) as Rates;
  const plainInput =
    usage.inputTokens - usage.cacheReadTokens - usage.cacheWriteTokens - usage.inputAudioTokens;
  const input =
    usage.requests * rates.request +
    plainInput * rates.input +
    usage.cacheReadTokens * rates.cacheRead +
    (usage.cacheWriteTokens - usage.hourCacheWriteTokens) * rates.cacheWrite +
    usage.hourCacheWriteTokens * rates.hourCacheWrite +
    usage.inputAudioTokens * rates.inputAudio;
  const output =
    (usage.outputTokens - usage.outputAudioTokens - usage.outputImageTokens) * rates.output +
    usage.outputImageTokens * rates.outputImage +
    usage.outputAudioTokens * rates.outputAudio;
  return { inputNanoUsd: Math.round(input / 1000), totalNanoUsd: Math.round((input + output) / 1000) };
}

/** The dearest way in which a request of at most `inputTokens` can be billed. */
export function worstCase(price: Price, inputTokens: number, hasAudio: boolean, requests = 1) {
  let input = 0;
  let output = 0;
  for (const rates of tiersUpTo(price, inputTokens)) {
    const perToken = Math.max(
      rates.input,
      rates.cacheRead,
      rates.cacheWrite,
      rates.hourCacheWrite,
      hasAudio ? rates.inputAudio : 0,
    );
    input = Math.max(input, requests * rates.request + inputTokens * perToken);
    output = Math.max(output, rates.output, rates.outputImage, hasAudio ? rates.outputAudio : 0);
  }
  return { inputNanoUsd: Math.ceil(input / 1000), outputPicoUsdPerToken: output };
}
