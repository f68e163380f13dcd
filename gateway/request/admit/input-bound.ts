import type { HostedTools } from '../../protocols/hosted-tools.ts';
import { IMAGE_TOKENS } from '../../protocols/input-meter.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { CacheWrites } from '../../protocols/usage.ts';
import type { Model } from '../../providers/provider.ts';
import type { Target } from '../route/target.ts';

/** Anthropic, Google and Bedrock add instructions of their own to a request with tools. */
const TOOL_PROMPT_TOKENS = 1000;
/** What one result of a provider's own tool is taken to add, before the model reads everything again. */
const RESULT_TOKENS = 20_000;
/** Of a model that has a price for prompts beyond its usual window, which a flag unlocks. */
const LONG_WINDOW = 1_000_000;

export interface InputBound {
  /** Of the request as it is sent, with what it points to. */
  tokens: number;
  /** Set if nothing shows its size, so that `tokens` is the model's whole window. */
  isUnseen?: boolean;
  cacheWrites?: CacheWrites;
}

export function windowOf({ contextWindow, belief }: Model): number | undefined {
  const isListed = contextWindow !== undefined && contextWindow === belief.contextWindow;
  return isListed && belief.price?.above?.some(({ tokens }) => tokens >= contextWindow)
    ? Math.max(contextWindow, LONG_WINDOW)
    : contextWindow;
}

export const imageTokensOf = ({ rules }: Model): number => rules.imageTokens ?? IMAGE_TOKENS.bound;

/** What the request's own size says, at no cost. `storedTokens` are those of the stored things that it names. */
export function inputBound(
  request: Pick<InferenceRequest, 'input' | 'wire' | 'hasTools'>,
  { provider, model }: Target,
  storedTokens = 0,
): InputBound {
  const { bound, media, unseenLines = 0 } = request.input;
  const window = windowOf(model);
  const images = media?.filter(({ kind }) => kind === 'image').length ?? 0;
  const added =
    (request.hasTools && !['openai', 'azure'].includes(provider.vendor.family) ? TOOL_PROMPT_TOKENS : 0) +
    (model.rules.hiddenPromptTokens ?? 0);
  const isUnseen = images < (media?.length ?? 0) || storedTokens === Number.POSITIVE_INFINITY;
  const shown = bound + added - images * (IMAGE_TOKENS.bound - imageTokensOf(model));
  const tokens = shown + (Number.isFinite(storedTokens) ? storedTokens : 0) + unseenLines * (window ?? 0);
  // Anything but a conversation may be many prompts.
  if (window === undefined || !request.wire || request.wire === 'completions') return { tokens };
  return isUnseen ? { tokens: window, isUnseen } : { tokens: Math.min(tokens, window) };
}

/** All the input that is billed when the provider goes round by itself. */
export function withRounds(tokens: number, hosted: HostedTools | undefined, model: Model): number {
  const { loop, compacts } = hosted ?? {};
  const first = compacts ? 2 * tokens : tokens;
  if (!loop) return first;
  const fullest = Math.min(
    windowOf(model) ?? Number.POSITIVE_INFINITY,
    tokens + (loop.resultTokens ?? Number.POSITIVE_INFINITY),
  );
  const steps = Math.min(loop.calls, Math.max(0, Math.floor((fullest - tokens) / RESULT_TOKENS)));
  const later =
    steps * tokens +
    (RESULT_TOKENS * steps * (steps + 1)) / 2 +
    (steps < loop.calls ? (loop.calls - steps) * fullest : 0);
  return first + Math.max(later, Number.isFinite(fullest) ? fullest : 0);
}
