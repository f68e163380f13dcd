import { badRequest, type GatewayError } from '../../base/errors.ts';
import type { Settings } from '../../config/settings.ts';
import type { Counter, Demand } from '../../ledger/ledger.ts';
import { USEFUL_OUTPUT_TOKENS } from '../../ledger/store.ts';
import type { AsSent, InferenceRequest } from '../../protocols/protocol.ts';
import type { ModelFacts } from '../../protocols/target-facts.ts';
import type { Units } from '../../protocols/usage.ts';
import { type Price, worstCase } from '../../providers/price.ts';
import { isHardUsd, type Target } from '../route/target.ts';
import type { InputBound } from './input-bound.ts';
import { inputBound, withRounds } from './input-bound.ts';
import { unpricedImageTool, unpricedModel, unpricedTier } from './unpriced.ts';

export type Demanding = Pick<
  InferenceRequest,
  'input' | 'wire' | 'hasTools' | 'hasAudio' | 'requests' | 'units' | 'choices' | 'uncappedChoices'
>;

/** A lower cap gives no useful answer, and the Responses API refuses it. */
const MIN_GRANTED_OUTPUT = 16;
/** Of a cap, what is left for the answer beside a thinking budget. */
const ANSWER_SHARE = 1.25;

/** The most that the model writes when it is sent no cap. */
export const ownMaximum = (model: ModelFacts): number | undefined =>
  model.maxOutputTokens ?? model.contextWindow;

const keepsCaps = (counter: Counter) => isHardUsd(counter) && counter.budget.lowerOutputCap === false;

const unitOf = ({ images, seconds, characters }: Units = {}) =>
  images ? 'image' : seconds ? 'second' : characters ? 'characters' : undefined;

/**
 * The most that a request can use at this target, or why that cannot be known. Of the output,
 * `fixedOutputTokens` are held with the input, so that the ledger cannot grant fewer.
 */
export function demandOf(
  request: Demanding,
  sent: AsSent,
  target: Target,
  price: Price | undefined,
  settings: Settings,
  input: InputBound = inputBound(request, target),
): (Demand & { fixedOutputTokens?: number }) | GatewayError {
  const { model, counters } = target;
  const inputTokens = request.input.estimate;
  const hard = counters.find(isHardUsd);
  if (!hard)
    return { inputNanoUsd: 0, outputPicoUsdPerToken: 0, outputTokens: 0, flexible: false, inputTokens };
  if (!price) return unpricedModel(target, hard, unitOf(request.units));
  const tier = model.pricing.unpricedTier(sent.tiers);
  if (tier !== undefined) return unpricedTier(target, hard, tier);
  const { imageModel, most: toolUses } = sent.hostedTools ?? {};
  if (imageModel && price[0].fees?.imageToolOutput === undefined) return unpricedImageTool(hard, imageModel);
  const tokens = withRounds(input.tokens, sent.hostedTools, model);
  const worst = worstCase(
    price,
    tokens,
    request.hasAudio,
    request.requests,
    request.units,
    toolUses,
    input.cacheWrites,
  );
  const outputPicoUsdPerToken =
    worst.outputPicoUsdPerToken * request.choices * (sent.hostedTools?.compacts ? 2 : 1);
  const cap = sent.takesNoCap ? (ownMaximum(model) ?? sent.outputCap) : sent.outputCap;
  const { uncappedChoices = 0 } = request;
  if (uncappedChoices > 0 && model.maxOutputTokens === undefined && outputPicoUsdPerToken > 0) {
    const message =
      `Some lines name no output cap, and the most that "${model.name}" writes is not known, so the hard Budget ` +
      `"${hard.budget.name}" cannot bound their cost. Give each line a cap, or the model a maxOutputTokens.`;
    return badRequest(message, 'input_file_id');
  }
  const most =
    (cap ?? ownMaximum(model) ?? settings.ledger.defaultOutputCap) +
    uncappedChoices * (model.maxOutputTokens ?? 0);
  const flexible = cap === undefined && !sent.takesNoCap && outputPicoUsdPerToken > 0;
  const fixedOutputTokens = flexible ? Math.min(most, MIN_GRANTED_OUTPUT) - 1 : 0;
  const least = Math.max(USEFUL_OUTPUT_TOKENS, Math.ceil((sent.thinkingBudget ?? 0) * ANSWER_SHARE));
  const mayLower = flexible || (most > least && sent.wire && !sent.takesNoCap && !counters.some(keepsCaps));
  return {
    inputNanoUsd: worst.inputNanoUsd + Math.ceil((fixedOutputTokens * outputPicoUsdPerToken) / 1000),
    outputPicoUsdPerToken,
    outputTokens: most - fixedOutputTokens,
    fixedOutputTokens,
    flexible,
    inputTokens,
    leastOutputTokens: mayLower ? least - fixedOutputTokens : undefined,
  };
}

export type Admitted = Demanding &
  Pick<
    InferenceRequest,
    'outputCap' | 'free' | 'creates' | 'unbilled' | 'priceVariant' | 'asSent' | 'source' | 'offloaded'
  > &
  Partial<Pick<InferenceRequest, 'bridge'>>;
