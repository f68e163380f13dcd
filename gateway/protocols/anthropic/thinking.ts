import type { Effort, ModelRules } from '../../../crds/catalog/rules.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject } from '../../base/json-text.ts';
import type { Options } from '../neutral/conversation.ts';
import { budgetOf, effortOf, nearestEffort } from '../neutral/reasoning.ts';

export const MIN_BUDGET = 1024;
/** Of the output cap. The rest is for the answer. */
const THINKING_SHARE = 0.8;

export interface Circumstances {
  maxTokens: number;
  /** A tool must be called. */
  forced: boolean;
  /** The tool loop in progress lacks its thinking block. */
  unsigned: boolean;
}

export interface ThinkingPlan {
  thinking?:
    | { type: 'enabled'; budget_tokens: number }
    | { type: 'adaptive'; display?: string }
    | { type: 'disabled' };
  effort?: Effort;
  outcome: 'kept' | 'changed' | 'dropped';
}

/** The nearest to what was asked that this Claude accepts. */
export function planThinking(
  asked: Options['reasoning'],
  { maxTokens, forced, unsigned }: Circumstances,
  rules: ModelRules,
): ThinkingPlan {
  const { thinking: modes = ['budget'], efforts = [], thinksByDefault } = rules;
  if (asked.effort === 'none') {
    if (!thinksByDefault) return { outcome: 'kept' };
    return efforts.includes('none')
      ? { thinking: { type: 'disabled' }, outcome: 'kept' }
      : { effort: nearestEffort('minimal', efforts), outcome: 'changed' };
  }
  const takesBudget = modes.includes('budget');
  if (modes.includes('adaptive') && (!takesBudget || asked.budget === undefined)) {
    const wanted = effortOf(asked);
    const effort = wanted && nearestEffort(wanted, efforts.length > 0 ? efforts : ['low', 'medium', 'high']);
    if (forced) return { effort, outcome: effort ? 'changed' : 'dropped' };
    // The models that take no budget hide their thinking unless they are asked for it.
    const thinking = { type: 'adaptive' as const, display: takesBudget ? undefined : 'summarized' };
    return {
      thinking,
      effort,
      outcome: effort === asked.effort && asked.budget === undefined ? 'kept' : 'changed',
    };
  }

  const room =
    asked.budget !== undefined && asked.budget < maxTokens
      ? asked.budget
      : Math.floor(maxTokens * THINKING_SHARE);
  const budget = Math.min(
    Math.max(budgetOf(asked), MIN_BUDGET),
    Math.max(room, Math.min(MIN_BUDGET, maxTokens - 1)),
  );
  // Claude would refuse each of these, so this request goes without thinking.
  if (!takesBudget || forced || unsigned || budget < MIN_BUDGET) return { outcome: 'dropped' };
  return {
    thinking: { type: 'enabled', budget_tokens: budget },
    outcome: budget === budgetOf(asked) ? 'kept' : 'changed',
  };
}

export const isThinking = ({ thinking }: Pick<ThinkingPlan, 'thinking'>): boolean =>
  thinking !== undefined && thinking.type !== 'disabled';

/** What a request in Claude's own fields asks for. */
export function claudeThinkingIn({ thinking, output_config }: JsonObject) {
  const { type, budget_tokens } = asObject(thinking);
  return {
    thinks: type === undefined ? undefined : type !== 'disabled',
    thinkingBudget: budget_tokens,
    effort: asObject(output_config).effort,
  };
}
