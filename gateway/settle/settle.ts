import type { Attempt, Exchange } from '../exchange.ts';
import type { Hold } from '../ledger/ledger.ts';
import type { InferenceRequest, Output } from '../protocols/protocol.ts';
import type { Usage } from '../protocols/usage.ts';
import { NO_USAGE } from '../protocols/usage.ts';
import { type Cost, costOf } from '../providers/price.ts';
import { rememberState } from '../state/pin.ts';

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
  if (request.free) return;
  const usage = output && completeUsage(request, attempt, output);
  if (usage) {
    attempt.usage = usage;
    attempt.estimated = usage !== output.usage;
    attempt.cost = priceUsage(exchange, attempt, usage);
  }
  const remembered = output && rememberState(exchange, attempt, output.issued);
  const reading = await hold.settle({
    nanoUsd: attempt.cost?.totalNanoUsd ?? 0,
    tokens: usage ? usage.inputTokens + usage.outputTokens : 0,
    counted: usage !== undefined,
  });
  attempt.reading = reading ?? attempt.reading;
  // With the ledger unreachable there is no point in waiting for the same Redis again.
  if (reading || attempt.target.counters.length === 0) await remembered;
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
