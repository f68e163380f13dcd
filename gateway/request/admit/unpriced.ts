import { GatewayError } from '../../base/errors.ts';
import type { Counter } from '../../ledger/ledger.ts';
import type { Target } from '../route/target.ts';

/** Refusals of what a hard limit cannot bound, each with the lines that would mend it. */

const refusal = (what: string, { budget }: Counter, advice: string, param: string) =>
  new GatewayError(
    403,
    'model_unpriced',
    `${what} has no price, so the hard Budget "${budget.name}" cannot bound its cost. ${advice}`,
    { param },
  );

const modelLines = ({ model }: Target, price: string) =>
  `spec:\n  models:\n    - name: ${JSON.stringify(model.name)}\n      price: { ${price} }`;

export function unpricedModel(target: Target, hard: Counter, unit: string | undefined): GatewayError {
  const { provider, model } = target;
  const [price, measure] = unit
    ? [`${unit}: 0.1`, `per ${unit === 'characters' ? 'million characters' : unit}`]
    : ['input: 3, output: 15', 'per million tokens'];
  const advice =
    `Check the name, or add its real price, in USD ${measure}, to Provider "${provider.name}":\n${modelLines(target, price)}\n` +
    'spec.defaultPrice there prices every such model.';
  return refusal(`Model "${provider.name}/${model.name}"`, hard, advice, 'model');
}

export function unpricedTier(target: Target, hard: Counter, tier: string): GatewayError {
  const { provider, model } = target;
  const { input = 3, output = 15 } = model.pricing.declared ?? model.belief.price ?? {};
  const lines = modelLines(
    target,
    `input: ${input}, output: ${output}, multipliers: { ${JSON.stringify(tier)}: 2 }`,
  );
  const advice = `Ask for the standard tier, or add its real multiplier to Provider "${provider.name}":\n${lines}`;
  return refusal(`The tier "${tier}" of "${provider.name}/${model.name}"`, hard, advice, 'service_tier');
}

export const unpricedImageTool = (hard: Counter, model: string): GatewayError =>
  refusal(
    `The image tool's model "${model}"`,
    hard,
    'Name another, or give it a price under spec.models.',
    'tools',
  );
