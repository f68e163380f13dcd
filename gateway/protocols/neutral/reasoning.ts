import type { Effort, Options } from './conversation.ts';

const BUDGETS: Record<Effort, number> = {
  none: 0,
  minimal: 1024,
  low: 2048,
  medium: 8192,
  high: 16_384,
  xhigh: 24_576,
  max: 32_768,
};

export const budgetOf = ({ effort = 'medium', budget }: Options['reasoning']): number =>
  budget ?? BUDGETS[effort];

/** Undefined leaves it to the model. */
export function effortOf({ effort, budget }: Options['reasoning']): Effort | undefined {
  if (effort !== undefined || budget === undefined) return effort;
  return budget <= BUDGETS.low ? 'low' : budget < BUDGETS.high ? 'medium' : 'high';
}
