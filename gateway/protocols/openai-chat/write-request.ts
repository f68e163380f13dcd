import { writeBody } from '../../base/json-pieces.ts';
import { Raw } from '../../base/json-text.ts';
import { writeCacheOptions } from '../neutral/cache-marks.ts';
import type { CallIdRule } from '../neutral/call-ids.ts';
import { ANY_IDS, SHORT_IDS } from '../neutral/call-ids.ts';
import {
  type Conversation,
  joinText,
  type OptionSet,
  type Options,
  textPart,
} from '../neutral/conversation.ts';
import { isStrictForOpenAi } from '../neutral/enforced-schema.ts';
import { askInWords, isForced, takerOf } from '../neutral/fit.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { capField, refusedParams, switchedThinking, takeEffort } from '../openai/models.ts';
import { MAX_USER_LENGTH } from '../openai/normalize.ts';
import type { BridgeTarget, Recipient } from '../protocol.ts';
import { cacheMark, writeMessages } from './write-messages.ts';

const MAX_STOPS = 4;

export function writeChatRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const { options, tools } = conversation;
  askInWords(conversation, target);
  const asked = takeEffort(options, target);
  const { effort, thinking } = switchedThinking(asked, isForced(options.peek('toolChoice')), target);
  const refused = refusedParams(target, asked);
  const take = takerOf(conversation, refused);
  const format = takeFormat(conversation, target);
  const body = {
    model: target.model.upstream,
    messages: writeMessages(conversation, target),
    tools:
      tools.length === 0
        ? undefined
        : tools.map(({ name, description, schema, strict, cache }) => ({
            type: 'function',
            function: {
              name,
              description,
              parameters: new Raw(toolSchema(schema)),
              strict: strictness(strict, schema, 'tools[].strict', target) || undefined,
            },
            ...cacheMark(cache, target),
          })),
    tool_choice: tools.length > 0 ? writeToolChoice(options) : undefined,
    parallel_tool_calls: options.take('parallelToolCalls'),
    response_format: writeFormat(format),
    reasoning_effort: effort,
    thinking,
    [capField(target)]: options.take('maxTokens'),
    temperature: take('temperature'),
    top_p: take('top_p'),
    stop: (options.peek('stop')?.length ?? 0) > MAX_STOPS ? undefined : take('stop'),
    seed: take('seed'),
    presence_penalty: take('presence_penalty'),
    frequency_penalty: take('frequency_penalty'),
    user: refused.includes('user') ? undefined : takeUser(options),
    ...writeCacheOptions(options, target),
    stream: stream || undefined,
    stream_options:
      stream && target.provider.quirks.streamOptions !== false ? { include_usage: true } : undefined,
  };
  return { path: '/chat/completions', body: writeBody(body) };
}

/** A schema that was strict enough for another vendor may not be for OpenAI. */
export function strictness(
  strict: boolean | undefined,
  schema: string | undefined,
  field: string,
  target: BridgeTarget,
) {
  if (!strict || !schema || !target.provider.vendor.hostsOpenAi || isStrictForOpenAi(schema)) return strict;
  target.notes.change(field);
  return false;
}

export function chatCallIds({ provider: { vendor } }: Recipient): CallIdRule {
  return vendor.serves === 'any'
    ? { ...ANY_IDS, mayRepeat: true }
    : { pattern: vendor.callIds ?? SHORT_IDS.pattern };
}

export const takeUser = (options: OptionSet) =>
  (options.peek('user')?.length ?? 0) > MAX_USER_LENGTH ? undefined : options.take('user');

function writeToolChoice(options: OptionSet) {
  const choice = options.take('toolChoice');
  return typeof choice === 'object' ? { type: 'function', function: choice } : choice;
}

export const schemaFormat = ({
  schema = '{}',
  name = 'response',
  description,
  strict,
}: Options['format']) => ({ name, description, schema: new Raw(schema), strict });

/** JSON mode is refused unless the prompt speaks of JSON, and is all that some providers have. */
export function takeFormat(
  { options, system, turns }: Conversation,
  target: BridgeTarget,
): Options['format'] | undefined {
  const { provider, notes } = target;
  const format = options.take('format');
  if (!format) return undefined;
  if (format.schema && !provider.vendor.jsonModeOnly)
    return { ...format, strict: strictness(format.strict, format.schema, options.fieldOf('format'), target) };
  if (format.schema) {
    system.push(textPart(`Answer with JSON that matches this schema: ${format.schema}`));
    notes.change(options.fieldOf('format'));
  } else if (!/json/i.test(joinText([...system, ...(turns[0]?.parts ?? [])])))
    system.push(textPart('Answer with JSON.'));
  return {};
}

function writeFormat(format: Options['format'] | undefined) {
  if (!format?.schema) return format && { type: 'json_object' };
  return { type: 'json_schema', json_schema: schemaFormat(format) };
}
