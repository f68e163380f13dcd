import type { Effort } from '../../../crds/catalog/rules.ts';
import type { OptionSet, Options } from '../neutral/conversation.ts';
import { effortOf, nearestEffort } from '../neutral/reasoning.ts';
import type { BridgeTarget } from '../protocol.ts';

/** What a model behind OpenAI's protocols takes, going by its rules and its vendor's. */

type Target = Pick<BridgeTarget, 'provider' | 'model'>;

/** Every server that has an effort has these. */
const USUAL_EFFORTS: Effort[] = ['low', 'medium', 'high'];

/** Not a server of the user's own, of which nothing says what it takes. */
export const isVendor = ({ provider: { vendor } }: Target): boolean =>
  vendor.hostsOpenAi === true || Boolean(vendor.baseUrl);

export const keepsServiceTier = (target: Target): boolean => {
  const { hostsOpenAi, takes } = target.provider.vendor;
  return !isVendor(target) || hostsOpenAi === true || takes?.includes('service_tier') === true;
};

export const isReasoningModel = ({ provider, model }: Target): boolean =>
  provider.vendor.hostsOpenAi === true && Boolean(model.rules.efforts?.length);

export function hasCompletions({ provider: { vendor }, model }: Target): boolean {
  if (model.api) return model.api === 'completions';
  return (
    vendor.apis.includes('completions') &&
    (!vendor.hostsOpenAi || model.rules.apis?.includes('completions') === true)
  );
}

export function hasResponses({ provider: { vendor }, model }: Target): boolean {
  if (model.api) return model.api === 'responses';
  return (
    vendor.apis.includes('responses') &&
    (vendor.hostsOpenAi || (model.rules.apis?.includes('responses') ?? true))
  );
}

export const responsesPath = ({ provider }: Target): string => provider.vendor.responsesPath ?? '/responses';

/** The one cap field that the model obeys, where that is known. */
export const requiredCapField = ({ provider, model }: Target): string | undefined =>
  provider.quirks.outputCapField ?? model.rules.capField;

export const capField = (target: Target): string =>
  requiredCapField(target) ??
  (target.provider.entry.type === 'openai' ? 'max_completion_tokens' : 'max_tokens');

/** Parameters that the model refuses, beside the effort that it is sent. */
export function refusedParams(
  { provider, model: { rules } }: Target,
  effort: Effort | undefined,
): readonly string[] {
  const reasons = effort ? effort !== 'none' : rules.thinksByDefault !== false;
  const all = [...(provider.vendor.refuses ?? []), ...(rules.refuses ?? [])];
  return rules.samplesWithoutReasoning && !reasons
    ? all.filter((name) => name !== 'temperature' && name !== 'top_p')
    : all;
}

/** The nearest that the model has. Undefined leaves it to the model. */
export function effortFor(asked: Options['reasoning'], { model }: Target): Effort | undefined {
  const { efforts } = model.rules;
  const effort = effortOf(asked);
  return effort && (efforts || effort !== 'none')
    ? nearestEffort(effort, efforts ?? USUAL_EFFORTS)
    : undefined;
}

/** Takes the reasoning option, if the model has one. */
export function takeEffort(options: OptionSet, target: BridgeTarget): Effort | undefined {
  const asked = options.peek('reasoning');
  if (!asked) return undefined;
  const sent = effortFor(asked, target);
  const isPlain = target.model.rules.efforts?.length === 0;
  // A model that does not reason has it off already.
  if (sent || isPlain === (asked.effort === 'none')) options.take('reasoning');
  if (sent && sent !== asked.effort) target.notes.change(options.fieldOf('reasoning'));
  return sent;
}

/** For a model whose thinking is turned off by `thinking.type`, which it may need before it can be forced. */
export function switchedThinking(
  effort: Effort | undefined,
  forced: boolean,
  { model: { rules }, notes }: BridgeTarget,
) {
  const mustStop = forced && rules.forcedTools === 'withoutThinking';
  if (!rules.thinking?.includes('switch') || (effort !== 'none' && !mustStop))
    return { effort, thinking: undefined };
  if (effort !== 'none') notes.change('thinking');
  return { effort: undefined, thinking: { type: 'disabled' } };
}
