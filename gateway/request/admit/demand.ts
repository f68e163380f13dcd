import { badRequest, GatewayError } from '../../base/errors.ts';
import type { Settings } from '../../config/settings.ts';
import type { Counter, Demand } from '../../ledger/ledger.ts';
import type { Compat } from '../../protocols/notes.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import { type Price, worstCase } from '../../providers/price.ts';
import type { Target } from '../route/target.ts';

export const isHardUsd = ({ budget, limit }: Counter): boolean =>
  budget.enforcement === 'hard' && limit.unit === 'usd';

export type Demanding = Pick<
  InferenceRequest,
  | 'input'
  | 'hasTools'
  | 'hasAudio'
  | 'requests'
  | 'units'
  | 'choices'
  | 'outputCap'
  | 'minOutputCap'
  | 'uncappedChoices'
>;

/** A lower cap gives no useful answer, and the Responses API refuses it. */
const MIN_GRANTED_OUTPUT = 16;
/** Anthropic, Google and Bedrock add instructions of their own to a request with tools. */
const TOOL_PROMPT_TOKENS = 1000;

/**
 * The most that a request can use at this target, or why that cannot be known. Of the output,
 * `fixedOutputTokens` are held with the input, so that the ledger cannot grant fewer.
 */
export function demandOf(
  request: Demanding,
  { provider, model, counters }: Target,
  price: Price | undefined,
  settings: Settings,
  compat: Compat,
): (Demand & { fixedOutputTokens?: number }) | GatewayError {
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
  const added =
    request.hasTools && !['openai', 'azure'].includes(provider.vendor.family) ? TOOL_PROMPT_TOKENS : 0;
  const worst = worstCase(
    price,
    request.input.bound + added,
    request.hasAudio,
    request.requests,
    request.units,
  );
  const outputPicoUsdPerToken = worst.outputPicoUsdPerToken * request.choices;
  const cap =
    request.outputCap &&
    Math.max(request.outputCap, request.minOutputCap?.({ provider, model, compat }) ?? 1);
  const { uncappedChoices = 0 } = request;
  if (uncappedChoices > 0 && model.maxOutputTokens === undefined && outputPicoUsdPerToken > 0) {
    const message =
      `Some lines name no output cap, and the most that "${model.name}" writes is not known, so the hard Budget ` +
      `"${hard.budget.name}" cannot bound their cost. Give each line a cap, or the model a maxOutputTokens.`;
    return badRequest(message, 'input_file_id');
  }
  const most =
    (cap ?? model.maxOutputTokens ?? settings.ledger.defaultOutputCap) +
    uncappedChoices * (model.maxOutputTokens ?? 0);
  const flexible = cap === undefined && outputPicoUsdPerToken > 0;
  const fixedOutputTokens = flexible ? Math.min(most, MIN_GRANTED_OUTPUT) - 1 : 0;
  return {
    inputNanoUsd: worst.inputNanoUsd + Math.ceil((fixedOutputTokens * outputPicoUsdPerToken) / 1000),
    outputPicoUsdPerToken,
    outputTokens: most - fixedOutputTokens,
    fixedOutputTokens,
    flexible,
    inputTokens,
  };
}
