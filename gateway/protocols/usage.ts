/** What some models are priced by, in place of tokens. */
export const UNITS = ['characters', 'seconds', 'images', 'inputImages'] as const;
export type Units = Partial<Record<(typeof UNITS)[number], number>>;

export interface Usage extends Units {
  /** All input, cached and audio tokens included. */
  inputTokens: number;
  /** All output, reasoning and audio tokens included. */
  outputTokens: number;
  cacheReadTokens: number;
  cacheWriteTokens: number;
  /** The part of them that is kept for the vendor's longer lifetime. */
  hourCacheWriteTokens: number;
  reasoningTokens: number;
  inputAudioTokens: number;
  inputImageTokens: number;
  outputAudioTokens: number;
  outputImageTokens: number;
  /** What a price per request is multiplied by. */
  requests: number;
  tiers?: Tiers;
  toolUses?: ToolUses;
  /** What the reply says that it cost. */
  statedNanoUsd?: number;
}

/** What a request or a reply names that multiplies the price. */
export interface Tiers {
  service?: string;
  speed?: string;
  place?: string;
}

/** Uses of the tools that a provider runs and bills apart. */
export interface ToolUses {
  webSearch?: number;
  fileSearch?: number;
  codeSession?: number;
  imageToolText?: number;
  imageToolInput?: number;
  imageToolOutput?: number;
}

export const TOOL_USES = [
  'webSearch',
  'fileSearch',
  'codeSession',
  'imageToolText',
  'imageToolInput',
  'imageToolOutput',
] as const;

/** Undefined if none is named. Values that are not text name none. */
export function tiersOf(service: unknown, speed?: unknown, place?: unknown): Tiers | undefined {
  if (!service && !speed && !place) return undefined;
  const named = Object.entries({ service, speed, place }).flatMap(([kind, name]) =>
    typeof name === 'string' && name ? [[kind, name.slice(0, 64).toLowerCase()]] : [],
  );
  return Object.fromEntries(named);
}

export const BYTES_PER_TOKEN = 4;

const noUsage = (): Usage => ({
  inputTokens: 0,
  outputTokens: 0,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
  hourCacheWriteTokens: 0,
  reasoningTokens: 0,
  inputAudioTokens: 0,
  inputImageTokens: 0,
  outputAudioTokens: 0,
  outputImageTokens: 0,
  requests: 1,
});

/** What a price depends on, beside the model and the service tier. */
export interface PriceVariant {
  size?: string;
  quality?: string;
  batch?: boolean;
  /** The model of the provider's image tool. */
  imageModel?: string;
}

export const NO_USAGE = noUsage();

/**
 * Undefined when the provider counted nothing. Each part is cut to what is left of its whole:
 * Grok on Azure, for one, reports more cached than input tokens.
 */
export function makeUsage(counts: Partial<Usage>): Usage | undefined {
  // Unlike a spread of both, this keeps one shape, which V8 reads several times as fast.
  const usage = Object.assign(noUsage(), counts);
  const { inputTokens, outputTokens } = usage;
  if (inputTokens + outputTokens === 0) return undefined;
  usage.cacheReadTokens = Math.min(usage.cacheReadTokens, inputTokens);
  usage.cacheWriteTokens = Math.min(usage.cacheWriteTokens, inputTokens - usage.cacheReadTokens);
  usage.hourCacheWriteTokens = Math.min(usage.hourCacheWriteTokens, usage.cacheWriteTokens);
  usage.inputAudioTokens = Math.min(usage.inputAudioTokens, uncachedTokens(usage));
  usage.inputImageTokens = Math.min(usage.inputImageTokens, uncachedTokens(usage) - usage.inputAudioTokens);
  usage.outputAudioTokens = Math.min(usage.outputAudioTokens, outputTokens);
  usage.outputImageTokens = Math.min(usage.outputImageTokens, outputTokens - usage.outputAudioTokens);
  usage.reasoningTokens = Math.min(usage.reasoningTokens, outputTokens);
  return usage;
}

/** What Anthropic and Bedrock call input. */
export const uncachedTokens = (usage: Usage): number =>
  usage.inputTokens - usage.cacheReadTokens - usage.cacheWriteTokens;

export type CacheWrites = 'none' | 'short' | 'long';
