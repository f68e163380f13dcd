import { answerThroughTool } from '../neutral/answer-tool.ts';
import { currentRound, keepParts } from '../neutral/arrange.ts';
import { type Conversation, partsOfType } from '../neutral/conversation.ts';
import { budgetOf, effortOf } from '../neutral/reasoning.ts';
import { enforceableSchema, toolSchema } from '../neutral/schemas.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import type { BridgeTarget } from '../protocol.ts';

/** Claude's rules, which are the same at Anthropic, Bedrock and Vertex. */

const DEFAULT_MAX_TOKENS = 8192;
const MIN_BUDGET = 1024;
const SINCE = { thinking: 3.7, oneSampler: 4.1, structured: 4.5, adaptive: 4.6, noSampling: 4.7 };
/** For a name that does not say. */
const ASSUMED_VERSION = 4.5;

const BETAS_BEYOND_ANTHROPIC = [
  'interleaved-thinking-2025-05-14',
  'context-1m-2025-08-07',
  'fine-grained-tool-streaming-2025-05-14',
];

function versionOf({ model }: BridgeTarget): number {
  const [, major, minor = '0'] = /claude-(?:[a-z]+-)?(\d)(?:[-.](\d)(?!\d))?/.exec(model.base) ?? [];
  return major ? Number(`${major}.${minor}`) : ASSUMED_VERSION;
}

export const refusedByClaude = (target: BridgeTarget): string[] =>
  versionOf(target) >= SINCE.noSampling ? ['temperature', 'top_p', 'top_k'] : [];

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
  const version = versionOf(target);
  const enforceable = (schema: string, field: string) => enforceableSchema(schema, () => notes.change(field));

  const schema = version >= SINCE.structured ? options.peek('format')?.schema : undefined;
  if (schema) options.take('format');
  else answerThroughTool(conversation);
  for (const tool of tools.filter(({ strict }) => strict)) {
    if (version >= SINCE.structured) tool.schema = enforceable(toolSchema(tool.schema), 'tools[].parameters');
    else tool.strict = notes.drop('tools[].strict');
  }

  keepSignedReasoning(conversation, target);
  const maxTokens = options.take('maxTokens') ?? target.model.maxOutputTokens ?? DEFAULT_MAX_TOKENS;
  const { thinking, effort } = planThinking(conversation, target, maxTokens);
  const sampled = version < SINCE.noSampling && !thinking;
  const temperature = sampled ? options.take('temperature') : undefined;
  if (temperature !== undefined && temperature > 1) notes.change(options.fieldOf('temperature'));
  return {
    maxTokens,
    thinking,
    effort,
    schema: schema && enforceable(schema, options.fieldOf('format')),
    temperature: temperature && Math.min(temperature, 1),
    topP:
      sampled && (temperature === undefined || version < SINCE.oneSampler) ? options.take('topP') : undefined,
    topK: sampled ? options.take('topK') : undefined,
  };
}

function keepSignedReasoning(conversation: Conversation, { notes }: BridgeTarget): void {
  keepParts(conversation, (part) => part.type !== 'reasoning' || part.signature?.issuer === CLAUDE, notes);
  // A prefilled answer may not end in white space.
  const last = conversation.turns.at(-1);
  const prefill = last?.role === 'assistant' ? last.parts.at(-1) : undefined;
  if (prefill?.type === 'text') prefill.text = prefill.text.trimEnd();
}

function planThinking(
  conversation: Conversation,
  target: BridgeTarget,
  maxTokens: number,
): { thinking?: object; effort?: string } {
  const { options, turns } = conversation;
  const asked = options.peek('reasoning');
  const version = versionOf(target);
  // Later models think unless told not to, and the latest cannot be told that.
  if (asked?.effort === 'none' && version < 5) options.take('reasoning');
  if (!asked || asked.effort === 'none' || version < SINCE.thinking) return {};

  const choice = options.peek('toolChoice');
  const forced = choice === 'required' || typeof choice === 'object';
  const answers = currentRound(turns).filter(({ role }) => role === 'assistant');
  const unsigned =
    answers.length > 0 && !answers.some(({ parts }) => partsOfType(parts, 'reasoning').length > 0);
  const adaptive = version >= SINCE.noSampling || (version >= SINCE.adaptive && asked.budget === undefined);
  const room =
    asked.budget !== undefined && asked.budget < maxTokens ? asked.budget : Math.floor(maxTokens * 0.8);
  const budget = Math.min(
    Math.max(budgetOf(asked), MIN_BUDGET),
    Math.max(room, Math.min(MIN_BUDGET, maxTokens - 1)),
  );
  // Claude would refuse each of these, so this request goes without thinking.
  if (forced || unsigned || (!adaptive && budget < MIN_BUDGET)) return {};

  options.take('reasoning');
  if (!adaptive) {
    if (budget !== budgetOf(asked)) target.notes.change(options.fieldOf('reasoning'));
    return { thinking: { type: 'enabled', budget_tokens: budget } };
  }
  const effort = effortOf(asked);
  const nearest =
    effort === 'minimal' ? 'low' : effort === 'xhigh' && version < SINCE.noSampling ? 'high' : effort;
  if (nearest !== asked.effort) target.notes.change(options.fieldOf('reasoning'));
  return {
    thinking: { type: 'adaptive', display: version >= SINCE.noSampling ? 'summarized' : undefined },
    effort: nearest,
  };
}
