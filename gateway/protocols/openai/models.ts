import type { Effort, OptionSet } from '../neutral/conversation.ts';
import { effortOf } from '../neutral/reasoning.ts';
import type { BridgeTarget } from '../protocol.ts';

/** What OpenAI's own models take, going by their base name. */

type Target = Pick<BridgeTarget, 'provider' | 'model'>;

const isOpenAis = ({ provider, model }: Target) =>
  provider.vendor.hostsOpenAi === true && /^(ft:)?(gpt-\d|chatgpt|o\d|codex|computer-use)/.test(model.base);

export const isReasoningModel = (target: Target): boolean =>
  isOpenAis(target) &&
  /^(ft:)?(o\d|gpt-([5-9])|codex)/.test(target.model.base) &&
  !target.model.base.includes('-chat');

export const isResponsesOnly = (target: Target): boolean =>
  isOpenAis(target) && /-pro\b|codex|deep-research|computer-use/.test(target.model.base);

export const hasCompletions = ({ provider, model }: Target): boolean =>
  provider.vendor.apis.includes('completions') &&
  (!provider.vendor.hostsOpenAi || /instruct|davinci|babbage/.test(model.base));

export const hasResponses = ({ provider, model }: Target): boolean =>
  model.api ? model.api === 'responses' : provider.vendor.apis.includes('responses');

/** The one cap field that the model obeys, where that is known. */
export function requiredCapField(target: Target): string | undefined {
  return (
    target.provider.quirks.outputCapField ?? (isReasoningModel(target) ? 'max_completion_tokens' : undefined)
  );
}

export function capField(target: Target): string {
  return (
    requiredCapField(target) ??
    (target.provider.entry.type === 'openai' ? 'max_completion_tokens' : 'max_tokens')
  );
}

const SAMPLING = [
  'temperature',
  'top_p',
  'presence_penalty',
  'frequency_penalty',
  'logit_bias',
  'logprobs',
  'top_logprobs',
  'stop',
];

/** Parameters that the model refuses. */
export function refusedParams(target: Target): readonly string[] {
  const { refuses = [], effortModels } = target.provider.vendor;
  if (!isOpenAis(target))
    return effortModels?.test(target.model.base) === false ? [...refuses, 'reasoning_effort'] : refuses;
  return isReasoningModel(target) ? SAMPLING : ['reasoning_effort', 'reasoning'];
}

/** Takes the reasoning option, if the model has one, as the nearest effort that it accepts. */
export function takeEffort(options: OptionSet, target: BridgeTarget): Effort | undefined {
  const asked = options.peek('reasoning');
  if (!asked || refusedParams(target).includes('reasoning_effort')) {
    if (asked?.effort === 'none') options.take('reasoning');
    return undefined;
  }
  const effort = effortOf(asked);
  const version = Number(
    /gpt-(\d+(\.\d+)?)/.exec(isReasoningModel(target) ? target.model.base : '')?.[1] ?? 0,
  );
  if (effort === 'none' && !isReasoningModel(target)) return undefined;
  options.take('reasoning');
  const lowest = version === 5 ? 'minimal' : 'low';
  const highest = version >= 5.2 ? 'xhigh' : 'high';
  const nearest: Partial<Record<Effort, Effort>> = {
    none: version > 5 ? 'none' : lowest,
    minimal: lowest,
    xhigh: highest,
    max: highest,
  };
  const sent = effort && (nearest[effort] ?? effort);
  if (sent !== asked.effort) target.notes.change(options.fieldOf('reasoning'));
  return sent;
}
