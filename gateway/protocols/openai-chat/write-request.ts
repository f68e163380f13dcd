import { Raw, writeJson } from '../../base/json-text.ts';
import { currentRound, FILLER, liftResultMedia } from '../neutral/arrange.ts';
import {
  type CacheMark,
  type Conversation,
  joinText,
  type MediaPart,
  type OptionSet,
  type Options,
  type Part,
  partsOfType,
  type Turn,
  textPart,
} from '../neutral/conversation.ts';
import { askInWords, isForced, takerOf } from '../neutral/fit.ts';
import { asTextPart, cacheControl, describeMedia, formatOfMime, isWebUrl, urlOf } from '../neutral/media.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import { capField, refusedParams, switchedThinking, takeEffort } from '../openai/models.ts';
import { MAX_USER_LENGTH } from '../openai/normalize.ts';
import type { BridgeTarget } from '../protocol.ts';
import { writeDetails } from './reasoning-details.ts';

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
              strict: strict || undefined,
            },
            cache_control: cacheMark(cache, target),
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
    stream: stream || undefined,
    stream_options:
      stream && target.provider.quirks.streamOptions !== false ? { include_usage: true } : undefined,
  };
  return { path: '/chat/completions', body: writeJson(body) };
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
export function takeFormat({ options, system, turns }: Conversation, { provider, notes }: BridgeTarget) {
  const format = options.take('format');
  if (!format || (format.schema && !provider.vendor.jsonModeOnly)) return format;
  if (format.schema) {
    system.push(textPart(`Answer with JSON that matches this schema: ${format.schema}`));
    notes.change(options.fieldOf('format'));
  } else if (!/json/i.test(joinText([...system, ...turns.flatMap(({ parts }) => parts)])))
    system.push(textPart('Answer with JSON.'));
  return {};
}

function writeFormat(format: Options['format'] | undefined) {
  if (!format?.schema) return format && { type: 'json_object' };
  return { type: 'json_schema', json_schema: schemaFormat(format) };
}

function cacheMark(mark: CacheMark | undefined, { provider, notes }: BridgeTarget) {
  return provider.vendor.cacheControl ? cacheControl(mark) : mark && notes.drop('cache_control');
}

/** Also Cohere's, whose messages are the same in all but name. */
export function writeMessages(conversation: Conversation, target: BridgeTarget): object[] {
  liftResultMedia(conversation);
  const { system, turns } = conversation;
  const round = new Set(currentRound(turns));
  const messages: object[] =
    system.length > 0 ? [{ role: 'system', content: writeContent(system, target) }] : [];
  for (const turn of turns) {
    if (turn.role === 'assistant') {
      messages.push(writeAssistant(turn, round.has(turn), target));
      continue;
    }
    for (const { callId, content, cache, isError } of partsOfType(turn.parts, 'tool-result')) {
      const text = `${isError ? 'Error: ' : ''}${joinText(content)}`;
      messages.push({
        role: 'tool',
        tool_call_id: callId,
        content: writeContent([{ type: 'text', text, cache }], target),
      });
    }
    const said = turn.parts.filter(({ type }) => type !== 'tool-result');
    if (said.length > 0 && said.length < turn.parts.length && target.provider.vendor.noUserAfterTool)
      messages.push({ role: 'assistant', content: FILLER });
    if (said.length > 0) messages.push({ role: 'user', content: writeContent(said, target) });
  }
  return messages;
}

function writeAssistant({ parts }: Turn, inRound: boolean, target: BridgeTarget) {
  const { notes, provider } = target;
  const { reasoningField } = provider.vendor;
  const [reasoning, calls] = [partsOfType(parts, 'reasoning'), partsOfType(parts, 'tool-call')];
  for (const media of partsOfType(parts, 'media'))
    notes.refuse(media.field, "media in an assistant's message");
  for (const { cache } of calls) if (cache) notes.drop('cache_control');
  if (reasoning.length > 0 && !reasoningField) notes.drop(EARLIER_REASONING);
  const text = reasoning.map((part) => part.text).join('\n\n');
  const said = partsOfType(parts, 'text');
  return {
    role: 'assistant',
    content: said.length > 0 || calls.length === 0 ? writeContent(said, target) : undefined,
    // DeepSeek refuses a call in the current round that comes without the field.
    reasoning_content:
      reasoningField === 'reasoning_content' && (text || (inRound && calls.length > 0)) ? text : undefined,
    reasoning_details:
      reasoningField === 'reasoning_details'
        ? writeDetails(reasoning.filter(({ signature }) => signature?.issuer === CLAUDE))
        : undefined,
    tool_calls:
      calls.length === 0
        ? undefined
        : calls.map(({ id, name, args }) => ({
            id,
            type: 'function',
            function: { name, arguments: args || '{}' },
          })),
  };
}

/** Plain text where that loses nothing, since every server takes it. */
function writeContent(given: readonly Part[], target: BridgeTarget) {
  const parts = given.map((part) => (part.type === 'media' ? (asTextPart(part) ?? part) : part));
  const written = parts.flatMap((part) => {
    if (part.type !== 'text' && part.type !== 'media') return [];
    const content = part.type === 'text' ? { type: 'text', text: part.text } : writeMedia(part, target);
    return [{ ...content, cache_control: cacheMark(part.cache, target) }];
  });
  return written.every(({ type, cache_control }) => type === 'text' && !cache_control)
    ? joinText(parts)
    : written;
}

function writeMedia(media: MediaPart, { provider, notes }: BridgeTarget) {
  const { kind, mime, source, name = 'document.pdf' } = media;
  const rich = provider.vendor.richMedia;
  const format = formatOfMime(mime);
  if (kind === 'image' && (source.base64 !== undefined || isWebUrl(source.url)))
    return { type: 'image_url', image_url: { url: urlOf(media) } };
  if (rich && source.base64 !== undefined) {
    if (format === 'pdf') return { type: 'file', file: { filename: name, file_data: urlOf(media) } };
    if (format === 'wav' || format === 'mp3')
      return { type: 'input_audio', input_audio: { data: source.base64, format } };
  }
  return notes.refuse(media.field, describeMedia(media));
}
