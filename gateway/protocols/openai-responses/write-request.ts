import { writeBody } from '../../base/json-pieces.ts';
import { Raw, unlessEmpty } from '../../base/json-text.ts';
import { liftResultMedia } from '../neutral/arrange.ts';
import { markedParts, writeCacheOptions } from '../neutral/cache-marks.ts';
import type { CallIdRule } from '../neutral/call-ids.ts';
import {
  type Conversation,
  joinText,
  type Part,
  partsOfType,
  runsOf,
  type Turn,
} from '../neutral/conversation.ts';
import { takerOf } from '../neutral/fit.ts';
import { asTextPart, describeMedia, isWebUrl, urlOf } from '../neutral/media.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { EARLIER_REASONING } from '../notes.ts';
import { isReasoningModel, refusedParams, responsesPath, takeEffort } from '../openai/models.ts';
import { MIN_OUTPUT_TOKENS } from '../openai/normalize.ts';
import { schemaFormat, strictness, takeFormat, takeUser } from '../openai-chat/write-request.ts';
import type { BridgeTarget } from '../protocol.ts';

/** Encrypted reasoning can be read only with the account that made it. */
export const issuerOf = ({ keyName }: BridgeTarget): string => `openai ${keyName}`;

/** For a model that shows its reasoning, and reads that text back. */
export const plainIssuer = (issuer: string): string => `${issuer} in plain`;

export const RESPONSES_IDS: CallIdRule = { pattern: /^[!-~]{1,64}$/ };

/** The issuer of a message's `phase`, which travels as a signature before it. */
export const PHASE = 'phase';

export function writeResponsesRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const { system, turns, tools, options } = conversation;
  const { notes } = target;
  liftResultMedia(conversation);
  if (markedParts(conversation).some(({ cache }) => !cache?.breakpoint)) notes.drop('cache_control');
  // Only a part of a message can bear a breakpoint.
  const systemAsInput = system.some(({ cache }) => cache?.breakpoint);
  const reasons = isReasoningModel(target);
  const effort = takeEffort(options, target);
  const take = takerOf(conversation, refusedParams(target, effort));
  const choice = tools.length > 0 ? options.take('toolChoice') : undefined;
  const format = takeFormat(conversation, target);
  const cap = options.take('maxTokens');
  if (cap !== undefined && cap < MIN_OUTPUT_TOKENS) notes.change(options.fieldOf('maxTokens'));

  const body = {
    model: target.model.upstream,
    instructions: (!systemAsInput && joinText(system)) || undefined,
    input: [
      ...(systemAsInput ? [writeMessage('developer', system, target)] : []),
      ...turns.flatMap((turn) =>
        turn.role === 'user' ? writeUser(turn, target) : writeAssistant(turn, target),
      ),
    ],
    // A tool that does not say is taken to be strict here, unlike in Chat Completions.
    tools: unlessEmpty(
      tools.map(({ name, description, schema, strict = false }) => ({
        type: 'function',
        name,
        description,
        parameters: new Raw(toolSchema(schema)),
        strict: strictness(strict, schema, 'tools[].strict', target),
      })),
    ),
    tool_choice: typeof choice === 'object' ? { type: 'function', ...choice } : choice,
    parallel_tool_calls: options.take('parallelToolCalls'),
    text: format && {
      format: format.schema
        ? { type: 'json_schema', ...schemaFormat(format), strict: format.strict ?? false }
        : { type: 'json_object' },
    },
    reasoning: effort && { effort, summary: effort === 'none' ? undefined : 'auto' },
    max_output_tokens: cap && Math.max(cap, MIN_OUTPUT_TOKENS),
    temperature: take('temperature'),
    top_p: take('top_p'),
    user: takeUser(options),
    ...writeCacheOptions(options, target),
    // The client keeps the conversation, so the reasoning has to travel with it.
    store: false,
    include: reasons || effort ? ['reasoning.encrypted_content'] : undefined,
    stream: stream || undefined,
  };
  return { path: responsesPath(target), body: writeBody(body) };
}

function writeUser({ parts }: Turn, target: BridgeTarget): object[] {
  const results = partsOfType(parts, 'tool-result').map(({ callId, content, isError }) => ({
    type: 'function_call_output',
    call_id: callId,
    output: `${isError ? 'Error: ' : ''}${joinText(content)}`,
  }));
  const said = runsOf(parts.filter(({ type }) => type !== 'tool-result'));
  const roleOf = (isSystem: boolean) =>
    isSystem && target.provider.vendor.hostsOpenAi ? 'developer' : 'user';
  return [...results, ...said.map((run) => writeMessage(roleOf(run.isSystem), run.parts, target))];
}

function writeMessage(role: string, parts: readonly Part[], target: BridgeTarget): object {
  const content = parts.flatMap((part) => {
    const written = writeContent(part, target);
    const breakpoint = target.provider.vendor.hostsOpenAi && 'cache' in part && part.cache?.breakpoint;
    return written
      ? [{ ...written, prompt_cache_breakpoint: breakpoint ? new Raw(breakpoint) : undefined }]
      : [];
  });
  return { role, content };
}

function writeContent(given: Part, { notes }: BridgeTarget): object | undefined {
  const part = given.type === 'media' ? (asTextPart(given) ?? given) : given;
  if (part.type === 'text') return { type: 'input_text', text: part.text };
  if (part.type !== 'media') return undefined;
  const { kind, source, name = 'document.pdf' } = part;
  const reachable = source.base64 !== undefined || isWebUrl(source.url);
  if (reachable && kind === 'image') return { type: 'input_image', image_url: urlOf(part), detail: 'auto' };
  if (!reachable || kind !== 'document') return notes.refuse(part.field, describeMedia(part));
  return source.url
    ? { type: 'input_file', file_url: source.url }
    : { type: 'input_file', filename: name, file_data: urlOf(part) };
}

function writeAssistant({ parts }: Turn, target: BridgeTarget): object[] {
  const lastOutput = parts.findLastIndex(({ type }) => type !== 'reasoning');
  let phase: string | undefined;
  return parts.flatMap((part, index): object[] => {
    if (part.type === 'text') return [{ role: 'assistant', content: part.text, phase }];
    if (part.type === 'tool-call')
      return [{ type: 'function_call', call_id: part.id, name: part.name, arguments: part.args || '{}' }];
    if (part.type === 'media') return target.notes.refuse(part.field, "media in an assistant's message");
    const { issuer, id, data } = (part.type === 'reasoning' && part.signature) || {};
    if (issuer === PHASE && target.provider.vendor.hostsOpenAi) phase = data;
    if (issuer === PHASE) return [];
    // Reasoning is refused unless something follows it.
    if (part.type === 'reasoning' && index < lastOutput) {
      const summary = part.text ? [{ type: 'summary_text', text: part.text }] : [];
      if (issuer === issuerOf(target)) return [{ type: 'reasoning', id, summary, encrypted_content: data }];
      if (issuer === plainIssuer(issuerOf(target)))
        return [{ type: 'reasoning', id, summary: [], content: [{ type: 'reasoning_text', text: data }] }];
    }
    target.notes.drop(EARLIER_REASONING);
    return [];
  });
}
