import { asCount, asObject } from '../../base/json-text.ts';
import { statedCost } from '../openai/usage.ts';
import { makeUsage, NO_USAGE, type Usage } from '../usage.ts';

/** The `usage` of speech, transcripts and images, beside what Weir `known`s by itself. Undefined if that is nothing. */
export function readMediaUsage(given: unknown, known: Partial<Usage> = {}): Usage | undefined {
  const usage = asObject(given);
  const input = asObject(usage.input_token_details ?? usage.input_tokens_details);
  const outputTokens = asCount(usage.output_tokens ?? usage.completion_tokens);
  const tokens = makeUsage({
    inputTokens: asCount(usage.input_tokens ?? usage.prompt_tokens),
    inputAudioTokens: asCount(input.audio_tokens),
    inputImageTokens: asCount(input.image_tokens),
    outputTokens,
    outputAudioTokens: known.characters === undefined ? 0 : outputTokens,
    outputImageTokens:
      known.images === undefined
        ? 0
        : outputTokens - asCount(asObject(usage.output_tokens_details).text_tokens),
  });
  const seconds = asCount(usage.seconds ?? usage.prompt_audio_seconds) || known.seconds;
  const units = Object.entries({ ...known, seconds }).filter(([, amount]) => amount !== undefined);
  return tokens || units.length > 0
    ? { ...NO_USAGE, ...tokens, ...Object.fromEntries(units), statedNanoUsd: statedCost(usage) }
    : undefined;
}
