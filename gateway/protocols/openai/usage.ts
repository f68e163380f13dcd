import { asCount, asObject, isObject, type JsonObject } from '../../base/json-text.ts';
import { BYTES_PER_TOKEN, makeUsage, tiersOf, type Usage } from '../usage.ts';

/** Chat Completions says prompt and completion where Responses says input and output. */
export function readUsage(usage: unknown, serviceTier: unknown): Usage | undefined {
  if (!isObject(usage)) return undefined;
  const input = asObject(usage.prompt_tokens_details ?? usage.input_tokens_details);
  const output = asObject(usage.completion_tokens_details ?? usage.output_tokens_details);
  const inputTokens = asCount(usage.prompt_tokens ?? usage.input_tokens);
  const stated = asCount(usage.completion_tokens ?? usage.output_tokens);
  // Gemini and xAI leave reasoning out of the output count, but bill it and include it in the total.
  const outputTokens = Math.max(stated, asCount(usage.total_tokens) - inputTokens);
  return makeUsage({
    inputTokens,
    outputTokens,
    cacheReadTokens:
      asCount(input.cached_tokens) || asCount(usage.prompt_cache_hit_tokens) || asCount(usage.cached_tokens),
    cacheWriteTokens: asCount(input.cache_write_tokens),
    hourCacheWriteTokens: asCount(asObject(input.cache_write_tokens_details).ttl_12h_tokens),
    reasoningTokens: asCount(output.reasoning_tokens) || outputTokens - stated,
    inputAudioTokens: asCount(input.audio_tokens),
    outputAudioTokens: asCount(output.audio_tokens),
    outputImageTokens: asCount(output.image_tokens),
    tiers: tiersOf(serviceTier),
    statedNanoUsd: statedCost(usage),
  });
}

const XAI_TICKS_PER_NANO_USD = 10;

/** OpenRouter's, xAI's or Perplexity's. The last two state 0 until they have counted. */
export function statedCost({
  cost,
  cost_details,
  is_byok,
  cost_in_usd_ticks: ticks,
}: JsonObject): number | undefined {
  if (cost === undefined) return Math.ceil(asCount(ticks) / XAI_TICKS_PER_NANO_USD) || undefined;
  const nanoUsd = (usd: unknown) =>
    typeof usd === 'number' && usd >= 0 && usd < 1e6 ? Math.round(usd * 1e9) : undefined;
  if (isObject(cost)) return nanoUsd(cost.total_cost) || undefined;
  // With a key of the account's own at the vendor, `cost` is only OpenRouter's fee.
  const vendors = (is_byok === true && nanoUsd(asObject(cost_details).upstream_inference_cost)) || 0;
  const own = nanoUsd(cost);
  return own === undefined ? undefined : own + vendors;
}

export function writeUsage(usage: Usage, input: 'prompt' | 'input', output: 'completion' | 'output') {
  return {
    [`${input}_tokens`]: usage.inputTokens,
    [`${output}_tokens`]: usage.outputTokens,
    total_tokens: usage.inputTokens + usage.outputTokens,
    [`${input}_tokens_details`]: {
      cached_tokens: usage.cacheReadTokens,
      cache_write_tokens: usage.cacheWriteTokens,
    },
    [`${output}_tokens_details`]: { reasoning_tokens: usage.reasoningTokens },
  };
}

/** For a choice that the provider has not counted. 0 means that it holds no output. */
export function estimateTokens(choice: Record<string, unknown>): number {
  const { content, reasoning, reasoning_content, refusal, tool_calls, function_call, audio } = asObject(
    choice.delta ?? choice.message,
  );
  const bytes =
    textBytes(content ?? choice.text) +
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
