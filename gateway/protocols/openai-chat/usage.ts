import { isObject } from '../json-text.ts';
import type { Usage } from '../protocol.ts';

export const BYTES_PER_TOKEN = 4;

function count(holder: unknown, field: string): number {
  const value = isObject(holder) ? holder[field] : undefined;
  return typeof value === 'number' && value > 0 && value <= Number.MAX_SAFE_INTEGER ? Math.ceil(value) : 0;
}

/** Undefined when the provider counted nothing. */
export function readUsage(usage: unknown, serviceTier: unknown): Usage | undefined {
  if (!isObject(usage)) return undefined;
  const inputTokens = count(usage, 'prompt_tokens');
  // Gemini and xAI leave reasoning out of completion_tokens, but bill it and include it in the total.
  const outputTokens = Math.max(
    count(usage, 'completion_tokens'),
    count(usage, 'total_tokens') - inputTokens,
  );
  if (inputTokens + outputTokens === 0) return undefined;

  // Each part is cut to what is left of its whole: Grok on Azure reports more cached than input tokens.
  const details = usage.prompt_tokens_details;
  const cached =
    count(details, 'cached_tokens') ||
    count(usage, 'prompt_cache_hit_tokens') ||
    count(usage, 'cached_tokens');
  const cacheReadTokens = Math.min(cached, inputTokens);
  const cacheWriteTokens = Math.min(count(details, 'cache_write_tokens'), inputTokens - cacheReadTokens);
  return {
    inputTokens,
    outputTokens,
    cacheReadTokens,
    cacheWriteTokens,
    inputAudioTokens: Math.min(
      count(details, 'audio_tokens'),
      inputTokens - cacheReadTokens - cacheWriteTokens,
    ),
    outputAudioTokens: Math.min(count(usage.completion_tokens_details, 'audio_tokens'), outputTokens),
    serviceTier: typeof serviceTier === 'string' ? serviceTier : undefined,
  };
}

/** For a message or a delta that the provider has not counted. 0 means that it holds no output. */
export function estimateTokens(message: unknown): number {
  if (!isObject(message)) return 0;
  const { content, reasoning, reasoning_content, refusal, tool_calls, function_call, audio } = message;
  const bytes =
    textBytes(content) +
    textBytes(reasoning ?? reasoning_content) +
    textBytes(refusal) +
    textBytes(tool_calls ?? function_call) +
    (isObject(audio) ? textBytes(audio.transcript) : 0);
  return Math.ceil(bytes / BYTES_PER_TOKEN);
}

const TEXT_FIELDS = ['text', 'thinking', 'function', 'custom', 'name', 'arguments', 'input'];
const MAX_DEPTH = 6;

function textBytes(value: unknown, depth = 0): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return 0;
  const parts: unknown[] = isObject(value) ? TEXT_FIELDS.map((field) => value[field]) : (value as unknown[]);
  return parts.reduce<number>((sum, part) => sum + textBytes(part, depth + 1), 0);
}
