import { z } from 'zod';
import { MAX_MODEL_LENGTH } from '../../../crds/schema/fields.ts';

const model = z
  .string()
  .max(MAX_MODEL_LENGTH)
  .regex(/^[!-~]+$/, 'Write a model name, such as "openai/gpt-4o".');
const outputCap = z.int().min(1).nullish();

/** Only what Weir acts on. The rest is for the provider to judge. */
export const chatFields = z.object({
  model: model.describe('Name a model, such as "openai/gpt-4o".'),
  messages: z
    .array(
      z.object({
        role: z.string().describe('Give a role, such as "user".'),
        content: z.unknown().optional(),
      }),
    )
    .min(1)
    .describe('Give a list of messages, such as [{"role": "user", "content": "Hello"}].'),
  stream: z.boolean().nullish(),
  stream_options: z.looseObject({ include_usage: z.boolean().nullish() }).nullish(),
  max_tokens: outputCap,
  max_completion_tokens: outputCap,
  n: z.int().min(1).max(128).nullish(),
  service_tier: z.string().max(64).nullish(),
  modalities: z.array(z.string()).nullish(),
  fallbacks: z.array(model).max(16).nullish(),
  // OpenRouter would serve any of these, unseen by allow-lists and prices.
  models: z.null('Write "fallbacks" instead, so that each model is checked and priced.').optional(),
});

export type ChatFields = z.output<typeof chatFields>;
