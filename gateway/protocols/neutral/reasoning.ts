import { EFFORTS, type Effort } from '../../../crds/catalog/rules.ts';
import type { Options } from './conversation.ts';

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

/** Of those that a model has. Thinking is never turned off for a request that asks for some. */
export function nearestEffort(asked: Effort, efforts: readonly Effort[]): Effort | undefined {
  if (efforts.includes(asked)) return asked;
  // Between two that are equally near, more thinking is taken only up to "high".
  const wanted = EFFORTS.indexOf(asked) + (asked === 'xhigh' ? -0.1 : 0.1);
  const distance = (effort: Effort) => Math.abs(EFFORTS.indexOf(effort) - wanted);
  return efforts.filter((effort) => effort !== 'none').sort((a, b) => distance(a) - distance(b))[0];
}
