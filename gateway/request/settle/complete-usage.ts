import { CLIENT_GONE } from '../../base/errors.ts';
import type { AsSent, InferenceRequest, Output } from '../../protocols/protocol.ts';
import type { ModelFacts } from '../../protocols/target-facts.ts';
import { NO_USAGE, UNITS, type Usage } from '../../protocols/usage.ts';
import type { Attempt } from '../attempt.ts';

/** Estimates what the provider did not count. Gives the provider's own object if nothing was missing. */
export function completeUsage(request: InferenceRequest, attempt: Attempt, output: Output): Usage {
  const { usage, uncountedTokens, assumed = request.assumed } = output;
  if (assumed) return usage ? withAssumed(usage, assumed, attempt) : { ...assumed };
  const hidden = hiddenOutput(attempt, usage);
  if (usage && uncountedTokens === 0 && hidden === 0) return usage;
  const counted = usage ?? { ...NO_USAGE, inputTokens: attempt.inputEstimate ?? request.input.estimate };
  // An estimate never exceeds what was held for it.
  const cap =
    attempt.outputCap ??
    attempt.sent?.outputCap ??
    attempt.target.model.maxOutputTokens ??
    Number.POSITIVE_INFINITY;
  const estimate = Math.min(
    Math.max(counted.outputTokens + uncountedTokens, hidden * request.choices),
    cap * request.choices,
  );
  return { ...counted, outputTokens: Math.max(counted.outputTokens, estimate) };
}

/** Few reasoning models write faster. */
const TOKENS_PER_SECOND = 300;

/**
 * What a model may have reasoned unseen before its caller hung up: all that it could write in that time. A caller
 * who has had content pays at least for the reasoning that it asked for, so that leaving early gains nothing.
 */
function hiddenOutput(
  { error, sent, target, startedMs, endedMs = startedMs, firstContentMs, answered }: Attempt,
  usage: Usage | undefined,
): number {
  const isCounted = usage !== undefined && (answered || usage.reasoningTokens > 0);
  if (error !== CLIENT_GONE || isCounted || !hidesReasoning(sent, target.model)) return 0;
  const asked = firstContentMs === undefined ? 0 : (sent?.reasoningTokens ?? 0);
  return Math.max(asked, Math.ceil(((endedMs - startedMs) / 1000) * TOKENS_PER_SECOND));
}

/** Models with a switch for their thinking, and open ones, stream all of it. */
export const hidesReasoning = (sent: AsSent | undefined, { rules }: ModelFacts): boolean =>
  sent?.reasoningTokens !== undefined && !rules.thinking?.includes('switch') && !rules.reasoningAsContent;

/** A provider may count seconds for a model that is priced by the token, or the other way round. */
function withAssumed(usage: Usage, assumed: Usage, { price }: Attempt): Usage {
  const rates = price?.()?.[0];
  const lacksTokens =
    rates?.byToken && rates.input + rates.output > 0 && usage.inputTokens + usage.outputTokens === 0;
  if (!lacksTokens && !UNITS.some((unit) => rates?.[unit] && usage[unit] === undefined)) return usage;
  const units = Object.fromEntries(UNITS.map((unit) => [unit, usage[unit] ?? assumed[unit]]));
  return { ...(lacksTokens ? assumed : usage), ...units };
}
