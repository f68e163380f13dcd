import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asText } from '../../base/json-text.ts';
import { dropField, fitParams, needsFitting, OPTION_OF_PARAM, replaceField } from '../fit-params.ts';
import type { BridgeTarget } from '../protocol.ts';
import { field } from './fields.ts';
import { planThinking } from './thinking.ts';

/** Fits a relayed request to the Gemini that gets it. */
export function fitGemini(root: JsonNode, target: BridgeTarget): void {
  if (target.outputCap) field(root, 'generationConfig', 'maxOutputTokens').set(target.outputCap);
  if (!needsFitting(target)) return;
  const config = field(root, 'generationConfig');
  fitParams(
    (param) => field(config, param === 'stop' ? 'stopSequences' : OPTION_OF_PARAM[param]),
    target,
    target.model.rules.refuses ?? [],
  );
  fitThinking(field(config, 'thinkingConfig'), target);
}

function fitThinking(thinking: JsonNode, target: BridgeTarget): void {
  const { rules, defaults } = target.model;
  const [levelField, budgetField] = [field(thinking, 'thinkingLevel'), field(thinking, 'thinkingBudget')];
  const isStated = levelField.present || budgetField.present;
  if (target.retargeted && rules.thinking?.length === 0) {
    dropField(thinking, target);
    return;
  }
  if (isStated ? !target.retargeted : !defaults?.reasoning_effort) return;

  const budget = budgetField.number();
  const level = EFFORTS.find((effort) => effort === asText(levelField.value).toLowerCase());
  const takesBudget = rules.thinking?.includes('budget');
  // A budget of -1 leaves it to the model.
  if (isStated && (budget === undefined ? !level : budget !== 0 && takesBudget)) return;
  const asked = !isStated
    ? { effort: defaults?.reasoning_effort }
    : budget === 0
      ? { effort: 'none' as const }
      : { effort: level, budget: budget && budget > 0 ? budget : undefined };
  const { config } = planThinking(asked, rules) ?? {};
  if (!config) target.notes.drop('reasoning_effort');
  if (config?.thinkingLevel?.toLowerCase() !== level || !level)
    replaceField(levelField, config?.thinkingLevel, target);
  replaceField(budgetField, config?.thinkingBudget, target);
}
