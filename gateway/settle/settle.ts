import type { Attempt, Exchange } from '../exchange.ts';
import type { Hold } from '../ledger/ledger.ts';
import type { InferenceRequest, Output, Usage } from '../protocols/protocol.ts';
import { type Cost, costOf } from '../providers/price.ts';

const NO_USAGE: Usage = {
  inputTokens: 0,
  outputTokens: 0,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
  inputAudioTokens: 0,
  outputAudioTokens: 0,
};

export function priceUsage({ request }: Exchange, attempt: Attempt, usage: Usage): Cost | undefined {
  const price = attempt.price?.(usage.serviceTier ?? request?.serviceTier);
  return price && costOf(price, usage);
}

/** Replaces the hold by what the call used. Without `output` it used nothing, and is not counted either. */
export async function settle(
  exchange: Exchange,
  request: InferenceRequest,
  attempt: Attempt,
  hold: Hold,
  output: Output | undefined,
): Promise<void> {
  const usage = output && completeUsage(request, attempt, output);
  if (usage) {
    attempt.usage = usage;
    attempt.estimated = usage !== output.usage;
    attempt.cost = priceUsage(exchange, attempt, usage);
  }
  const reading = await hold.settle({
    nanoUsd: attempt.cost?.totalNanoUsd ?? 0,
    tokens: usage ? usage.inputTokens + usage.outputTokens : 0,
    counted: usage !== undefined,
  });
  attempt.reading = reading ?? attempt.reading;
}

/** Estimates what the provider did not count. An estimate never exceeds what was held for it. */
function completeUsage(
  request: InferenceRequest,
  attempt: Attempt,
  { usage, uncountedTokens }: Output,
): Usage {
  if (usage && uncountedTokens === 0) return usage;
  const counted = usage ?? { ...NO_USAGE, inputTokens: request.input.estimate };
  const cap =
    request.outputCap ??
    attempt.outputCap ??
    attempt.target.model.maxOutputTokens ??
    Number.POSITIVE_INFINITY;
  const estimate = Math.min(counted.outputTokens + uncountedTokens, cap * request.choices);
  return { ...counted, outputTokens: Math.max(counted.outputTokens, estimate) };
}
