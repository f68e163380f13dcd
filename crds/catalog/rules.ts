import { z } from 'zod';

export const EFFORTS = ['none', 'minimal', 'low', 'medium', 'high', 'xhigh', 'max'] as const;
export type Effort = (typeof EFFORTS)[number];

/** What a request to one model may hold. A field that is absent is not known, and the model is taken to allow it. */
export const modelRules = z
  .object({
    /** The APIs that serve it, where the vendor has several. */
    apis: z.array(z.enum(['chat', 'responses', 'completions', 'messages'])),
    /** Claude's rules and signatures are the same at every host. */
    dialect: z.enum(['claude']),
    /** With "none" if reasoning can be turned off. Empty if it has no such control. */
    efforts: z.array(z.enum(EFFORTS)),
    /** How thinking is asked for, beside an effort. `switch` is `thinking.type` in Chat Completions. */
    thinking: z.array(z.enum(['budget', 'adaptive', 'level', 'switch'])),
    thinksByDefault: z.boolean(),
    thinkingBudget: z.object({ min: z.int().min(0), max: z.int().min(1) }),
    /** Where Converse takes its effort. */
    effortField: z.enum(['reasoning_effort', 'reasoning.effort', 'reasoningConfig']),
    /** Parameters that it answers with an error, by their names in Chat Completions. */
    refuses: z.array(z.string().max(64)).max(64),
    /** It takes `temperature` and `top_p` after all while its effort is "none". */
    samplesWithoutReasoning: z.boolean(),
    /** It refuses `temperature` beside `top_p`. */
    oneSampler: z.boolean(),
    capField: z.enum(['max_tokens', 'max_completion_tokens']),
    forcedTools: z.enum(['always', 'withoutThinking', 'never']),
    strictTools: z.boolean(),
    structuredOutput: z.boolean(),
    formatWithTools: z.boolean(),
    prefill: z.boolean(),
    /** False if it needs the Responses API to call tools while it reasons. */
    chatToolsWithReasoning: z.boolean(),
    /** It refuses a tool call of this turn that comes back without its signature. */
    signedCalls: z.boolean(),
    /** It refuses a tool call that comes back without `reasoning_content`. */
    reasonedCalls: z.boolean(),
    /** Where it takes cache marks. Unless that is nowhere, it caches only up to one. */
    cachePoints: z.enum(['none', 'messages', 'all']),
    /** In Responses, it reads earlier reasoning from `content`. */
    reasoningAsContent: z.boolean(),
    /** It takes a system message in the middle of a conversation. */
    midSystem: z.boolean(),
    /** The request shape of an embedding model, where the vendor has several. */
    embedder: z.enum(['embedContent', 'predictOne', 'cohere', 'nova']),
  })
  .partial();

export type ModelRules = z.output<typeof modelRules>;
