import type { Effort, ModelRules } from '../../../crds/catalog/rules.ts';
import type { Options } from '../neutral/conversation.ts';
import { effortOf, nearestEffort } from '../neutral/reasoning.ts';

/** For a model other than Claude: the nearest effort that it has, in its own field of `additionalModelRequestFields`. */
export function planEffort(
  asked: Options['reasoning'],
  { effortField, efforts = [] }: ModelRules,
): { effort?: Effort; fields: object } {
  const wanted = effortOf(asked) ?? 'medium';
  // Nova reasons only when it is asked to.
  const isOff = wanted === 'none' && effortField === 'reasoningConfig';
  const effort = effortField && !isOff ? nearestEffort(wanted, efforts) : undefined;
  if (!effort) return { fields: {} };
  if (effortField === 'reasoningConfig')
    return { effort, fields: { reasoningConfig: { type: 'enabled', maxReasoningEffort: effort } } };
  return {
    effort,
    fields: effortField === 'reasoning_effort' ? { reasoning_effort: effort } : { reasoning: { effort } },
  };
}
