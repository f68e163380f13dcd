import type { InferenceRequest, Output } from '../../protocols/protocol.ts';
import { NO_USAGE, UNITS, type Usage } from '../../protocols/usage.ts';
import type { Attempt } from '../attempt.ts';

/** Estimates what the provider did not count. Gives the provider's own object if nothing was missing. */
export function completeUsage(request: InferenceRequest, attempt: Attempt, output: Output): Usage {
  const { usage, uncountedTokens, assumed = request.assumed } = output;
  if (assumed) return usage ? withAssumed(usage, assumed, attempt) : { ...assumed };
  if (usage && uncountedTokens === 0) return usage;
  const counted = usage ?? { ...NO_USAGE, inputTokens: request.input.estimate };
  // An estimate never exceeds what was held for it.
  const cap =
    attempt.outputCap ??
    attempt.sent?.outputCap ??
    attempt.target.model.maxOutputTokens ??
    Number.POSITIVE_INFINITY;
  const estimate = Math.min(counted.outputTokens + uncountedTokens, cap * request.choices);
  return { ...counted, outputTokens: Math.max(counted.outputTokens, estimate) };
}

/** A provider may count seconds for a model that is priced by the token, or the other way round. */
function withAssumed(usage: Usage, assumed: Usage, { price }: Attempt): Usage {
  const rates = price?.()?.[0];
  const lacksTokens =
    rates?.byToken && rates.input + rates.output > 0 && usage.inputTokens + usage.outputTokens === 0;
  if (!lacksTokens && !UNITS.some((unit) => rates?.[unit] && usage[unit] === undefined)) return usage;
  const units = Object.fromEntries(UNITS.map((unit) => [unit, usage[unit] ?? assumed[unit]]));
  return { ...(lacksTokens ? assumed : usage), ...units };
}
