import { answerThroughTool } from '../neutral/answer-tool.ts';
import { currentRound, keepParts } from '../neutral/arrange.ts';
import { type Conversation, partsOfType } from '../neutral/conversation.ts';
import { askInWords, isForced, takerOf } from '../neutral/fit.ts';
import { enforceableSchema, toolSchema } from '../neutral/schemas.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import type { BridgeTarget } from '../protocol.ts';
import { isThinking, planThinking, type ThinkingPlan } from './thinking.ts';

/** Claude's rules, which are the same at Anthropic, Bedrock and Vertex. */

const DEFAULT_MAX_TOKENS = 8192;
export const SAMPLERS = ['temperature', 'top_p', 'top_k'];

const BETAS_BEYOND_ANTHROPIC = [
  'interleaved-thinking-2025-05-14',
  'context-1m-2025-08-07',
  'fine-grained-tool-streaming-2025-05-14',
];

/** Anthropic gets every flag. Bedrock and Vertex refuse those that they do not know. */
export function betasFor(asked: readonly string[], { provider, notes }: BridgeTarget): string[] {
  if (provider.vendor.family === 'anthropic') return [...asked];
  const known = provider.entry.anthropicBetas ?? BETAS_BEYOND_ANTHROPIC;
  for (const flag of asked) if (!known.includes(flag)) notes.drop(`anthropic-beta.${flag}`);
  return asked.filter((flag) => known.includes(flag));
}

/** Takes the options whose fate depends on each other, and leaves only reasoning that Claude signed. */
export function planForClaude(conversation: Conversation, target: BridgeTarget) {
  const { options, tools } = conversation;
  const { notes } = target;
  const { rules, maxOutputTokens } = target.model;
  const enforceable = (schema: string, field: string) => enforceableSchema(schema, () => notes.change(field));

  const schema = rules.structuredOutput !== false ? options.peek('format')?.schema : undefined;
  if (schema) options.take('format');
  else answerThroughTool(conversation);
  for (const tool of tools.filter(({ strict }) => strict)) {
    if (rules.strictTools !== false) tool.schema = enforceable(toolSchema(tool.schema), 'tools[].parameters');
    else tool.strict = notes.drop('tools[].strict');
  }

  keepSignedReasoning(conversation, target);
  askInWords(conversation, target);
  const maxTokens = options.take('maxTokens') ?? maxOutputTokens ?? DEFAULT_MAX_TOKENS;
  const { thinking, effort } = takeThinking(conversation, target, maxTokens);
  const take = takerOf(conversation, isThinking({ thinking }) ? SAMPLERS : rules.refuses);
  const temperature = take('temperature');
  if (temperature !== undefined && temperature > 1) notes.change(options.fieldOf('temperature'));
  return {
    maxTokens,
    thinking,
    effort,
    schema: schema && enforceable(schema, options.fieldOf('format')),
    temperature: temperature && Math.min(temperature, 1),
    topP: temperature === undefined || !rules.oneSampler ? take('top_p') : undefined,
    topK: take('top_k'),
  };
}

function keepSignedReasoning(conversation: Conversation, { notes }: BridgeTarget): void {
  keepParts(conversation, (part) => part.type !== 'reasoning' || part.signature?.issuer === CLAUDE, notes);
  // A prefilled answer may not end in white space.
  const last = conversation.turns.at(-1);
  const prefill = last?.role === 'assistant' ? last.parts.at(-1) : undefined;
  if (prefill?.type === 'text') prefill.text = prefill.text.trimEnd();
}

function takeThinking(
  { options, turns }: Conversation,
  { model, notes }: BridgeTarget,
  maxTokens: number,
): ThinkingPlan {
  const asked = options.peek('reasoning');
  if (!asked) return { outcome: 'kept' };
  const answers = currentRound(turns).filter(({ role }) => role === 'assistant');
  const unsigned =
    answers.length > 0 && !answers.some(({ parts }) => partsOfType(parts, 'reasoning').length > 0);
  const plan = planThinking(
    asked,
    { maxTokens, forced: isForced(options.peek('toolChoice')), unsigned },
    model.rules,
  );
  if (plan.outcome !== 'dropped') options.take('reasoning');
  if (plan.outcome === 'changed') notes.change(options.fieldOf('reasoning'));
  return plan;
}
