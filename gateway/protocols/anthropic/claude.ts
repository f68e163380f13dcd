import { answerThroughTool } from '../neutral/answer-tool.ts';
import { currentRound, keepParts } from '../neutral/arrange.ts';
import { type Conversation, partsOfType } from '../neutral/conversation.ts';
import { enforceableSchema, isEnforceable } from '../neutral/enforced-schema.ts';
import { askInWords, isForced, takerOf } from '../neutral/fit.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import type { BridgeTarget } from '../protocol.ts';
import { isThinking, planThinking, type ThinkingPlan } from './thinking.ts';

/** Claude's rules, which are the same at Anthropic, Bedrock and Vertex. */

const DEFAULT_MAX_TOKENS = 8192;
export const SAMPLERS = ['temperature', 'top_p', 'top_k'];

/** Takes the options whose fate depends on each other, and leaves only reasoning that Claude signed. */
export function planForClaude(conversation: Conversation, target: BridgeTarget) {
  const { options, tools } = conversation;
  const { notes } = target;
  const { rules, maxOutputTokens } = target.model;
  const enforceable = (schema: string, field: string) => enforceableSchema(schema, () => notes.change(field));

  const schema = nativeSchema(conversation, target);
  if (schema) options.take('format');
  else answerThroughTool(conversation);
  for (const tool of tools.filter(({ strict }) => strict)) {
    if (rules.strictTools !== false && isEnforceable(toolSchema(tool.schema)))
      tool.schema = enforceable(toolSchema(tool.schema), 'tools[].parameters');
    else tool.strict = notes.drop('tools[].strict');
  }

  keepSignedReasoning(conversation, target);
  // Claude takes no prefill while it thinks, or beside a format.
  const thinks = (options.peek('reasoning') ?? { effort: 'none' }).effort !== 'none';
  askInWords(
    conversation,
    target,
    rules.prefill !== false && !schema && !thinks && !isForced(options.peek('toolChoice')),
  );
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

/** The schema for the model's own structured output, if that can hold it. */
export function nativeSchema({ options }: Conversation, { model }: BridgeTarget): string | undefined {
  const schema = options.peek('format')?.schema;
  return schema && model.rules.structuredOutput !== false && isEnforceable(schema) ? schema : undefined;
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
