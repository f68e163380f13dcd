import type { ModelRules } from '../../../crds/catalog/rules.ts';
import type { Options } from '../neutral/conversation.ts';
import { budgetOf, effortOf, nearestEffort } from '../neutral/reasoning.ts';

/** What every model that takes a budget accepts. */
const USUAL_BUDGET = { min: 512, max: 24_576 };

export interface ThinkingConfig {
  includeThoughts: boolean;
  thinkingBudget?: number;
  thinkingLevel?: string;
}

/** The nearest to what was asked that this Gemini accepts. Undefined for one that does not think. */
export function planThinking(
  asked: Options['reasoning'],
  rules: ModelRules,
): { config: ThinkingConfig; changed: boolean } | undefined {
  const { thinking: modes = [], efforts = [], thinkingBudget: range = USUAL_BUDGET } = rules;
  if (modes.length === 0) return undefined;
  const effort = effortOf(asked);
  const includeThoughts = effort !== 'none';
  if (effort === undefined) return { config: { includeThoughts }, changed: false };

  if (!modes.includes('level') || (modes.includes('budget') && asked.budget !== undefined)) {
    const stops = effort === 'none' && efforts.includes('none');
    const thinkingBudget = stops ? 0 : Math.min(Math.max(budgetOf(asked), range.min), range.max);
    return { config: { includeThoughts, thinkingBudget }, changed: thinkingBudget !== budgetOf(asked) };
  }
  const level = nearestEffort(effort, efforts);
  return {
    config: { includeThoughts, thinkingLevel: level?.toUpperCase() },
    changed: level !== asked.effort,
  };
}
