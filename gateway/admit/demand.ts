import type { Settings } from '../config/settings.ts';
import { GatewayError } from '../errors.ts';
import type { Counter, Demand } from '../ledger/ledger.ts';
import type { InferenceRequest } from '../protocols/protocol.ts';
import { type Price, worstCase } from '../providers/price.ts';
import type { Target } from '../route/target.ts';

export const isHardUsd = ({ budget, limit }: Counter): boolean =>
  budget.enforcement === 'hard' && limit.unit === 'usd';

/** The most that a request can use at this target, or why that cannot be known. */
export function demandOf(
  request: Pick<InferenceRequest, 'input' | 'outputCap' | 'choices' | 'hasAudio'>,
  { provider, model, counters }: Target,
  price: Price | undefined,
  settings: Settings,
): Demand | GatewayError {
  const inputTokens = request.input.estimate;
  const hard = counters.find(isHardUsd);
  if (!hard)
    return { inputNanoUsd: 0, outputPicoUsdPerToken: 0, outputTokens: 0, flexible: false, inputTokens };
  if (!price) {
    const message =
      `Model "${provider.name}/${model.name}" has no price, so the hard Budget "${hard.budget.name}" cannot ` +
      `bound its cost. Check the name, or give it a price in Provider "${provider.name}" under spec.models.`;
    return new GatewayError(403, 'model_unpriced', message, { param: 'model' });
  }
  const { inputNanoUsd, outputPicoUsdPerToken } = worstCase(price, request.input.bound, request.hasAudio);
  return {
    inputNanoUsd,
    outputPicoUsdPerToken: outputPicoUsdPerToken * request.choices,
    outputTokens: request.outputCap ?? model.maxOutputTokens ?? settings.ledger.defaultOutputCap,
    flexible: request.outputCap === undefined && outputPicoUsdPerToken > 0,
    inputTokens,
  };
}
