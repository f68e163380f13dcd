import type { ModelFacts } from './target-facts.ts';

/** A cap below this makes many answers useless, so none is lowered further to fit a window. */
const LEAST_FITTED_CAP = 4096;
/** An estimate of the input may be this much too low. */
const ESTIMATE_MARGIN = 1.5;

export const defaultCapOf = ({ defaults }: ModelFacts): number | undefined =>
  defaults?.max_completion_tokens ?? defaults?.max_tokens;

/** Some models may write as much as their window holds, and refuse a cap that leaves no room for the prompt. */
export function fittedCap(
  cap: number,
  { maxOutputTokens: most, contextWindow }: ModelFacts,
  inputEstimate: number,
): number {
  const sharesWindow = contextWindow !== undefined && (most ?? contextWindow) * 2 > contextWindow;
  const room = sharesWindow ? contextWindow - Math.ceil(inputEstimate * ESTIMATE_MARGIN) : cap;
  const least = Math.min(LEAST_FITTED_CAP, Math.floor((contextWindow ?? Number.POSITIVE_INFINITY) / 4));
  return Math.min(cap, most ?? cap, Math.max(room, least));
}
