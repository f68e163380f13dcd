import { writeBody } from '../../base/json-pieces.ts';
import { Raw, unlessEmpty } from '../../base/json-text.ts';
import { replayedArgs } from '../neutral/arrange.ts';
import { cacheControl } from '../neutral/cache-marks.ts';
import type { Conversation, MediaPart, OptionSet, Part, Turn } from '../neutral/conversation.ts';
import { isSystemText } from '../neutral/conversation.ts';
import { describeMedia, isWebUrl, plainText } from '../neutral/media.ts';
import { toolSchema } from '../neutral/schemas.ts';
import type { TranslationNotes } from '../notes.ts';
import type { BridgeTarget } from '../protocol.ts';
import { messagesAddress } from './address.ts';
import { betasFor } from './betas.ts';
import { planForClaude } from './claude.ts';

const IMAGE_TYPES = /^image\/(png|jpeg|gif|webp)$/;

export function writeMessagesRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const plan = planForClaude(conversation, target);
  const { system, turns, tools, options } = conversation;
  const { path, headers, fields } = messagesAddress(
    target,
    stream,
    betasFor(conversation.betas, target, 'messages'),
  );
  const blocks = (parts: readonly Part[]) => parts.map((part) => writeBlock(part, target.notes));
  const body = {
    ...fields,
    max_tokens: plan.maxTokens,
    system: unlessEmpty(blocks(system)),
    messages: turns
      .flatMap((turn) => withSystemApart(turn, target))
      .map(({ role, parts }) => ({ role, content: blocks(parts) })),
    tools: unlessEmpty(
      tools.map(({ name, description, schema, strict, cache }) => ({
        name,
        description,
        input_schema: new Raw(toolSchema(schema)),
        strict: strict || undefined,
        cache_control: cacheControl(cache),
      })),
    ),
    tool_choice: tools.length > 0 ? writeToolChoice(options) : undefined,
    thinking: plan.thinking,
    output_config: unlessEmpty({
      effort: plan.effort,
      format: plan.schema && { type: 'json_schema', schema: new Raw(plan.schema) },
    }),
    temperature: plan.temperature,
    top_p: plan.topP,
    top_k: plan.topK,
    stop_sequences: options.take('stop'),
    metadata: unlessEmpty({ user_id: options.take('user') }),
    cache_control: cacheControl(options.take('cache')),
  };
  return { path, headers, body: writeBody(body) };
}

/** Claude takes a system message only between a user's and its own. */
function withSystemApart({ role, parts }: Turn, { model }: BridgeTarget): { role: string; parts: Part[] }[] {
  const end = parts.findLastIndex((part) => !isSystemText(part)) + 1;
  if (!model.rules.midSystem || end === 0 || end === parts.length) return [{ role, parts }];
  return [
    { role, parts: parts.slice(0, end) },
    { role: 'system', parts: parts.slice(end) },
  ];
}

function writeToolChoice(options: OptionSet) {
  const choice = options.take('toolChoice');
  const serial = options.take('parallelToolCalls') === false;
  if (choice === 'none' || (choice === undefined && !serial)) return choice && { type: choice };
  const which =
    typeof choice === 'object'
      ? { type: 'tool', ...choice }
      : { type: choice === 'required' ? 'any' : 'auto' };
  return { ...which, disable_parallel_tool_use: serial || undefined };
}

function writeBlock(part: Part, notes: TranslationNotes): object {
  if (part.type === 'reasoning') {
    const { data, redacted } = part.signature ?? {};
    return redacted
      ? { type: 'redacted_thinking', data }
      : { type: 'thinking', thinking: part.text, signature: data };
  }
  const cache_control = cacheControl(part.cache);
  switch (part.type) {
    case 'text':
      return { type: 'text', text: part.text, cache_control };
    case 'media':
      return { ...writeMedia(part, notes), cache_control };
    case 'tool-call':
      return {
        type: 'tool_use',
        id: part.id,
        name: part.name,
        input: new Raw(replayedArgs(part)),
        cache_control,
      };
    case 'tool-result': {
      const content = unlessEmpty(part.content.map((inner) => writeBlock(inner, notes)));
      return {
        type: 'tool_result',
        tool_use_id: part.callId,
        content,
        is_error: part.isError || undefined,
        cache_control,
      };
    }
  }
}

function writeMedia(media: MediaPart, notes: TranslationNotes): object {
  const { kind, mime, source, name: title } = media;
  const text = plainText(media);
  if (text !== undefined)
    return { type: 'document', source: { type: 'text', media_type: 'text/plain', data: text }, title };
  const written =
    source.url === undefined
      ? { type: 'base64', media_type: mime, data: source.base64 }
      : { type: 'url', url: source.url };
  const fits = (pattern: RegExp) =>
    source.url === undefined ? pattern.test(mime ?? '') : isWebUrl(source.url);
  if (kind === 'image' && fits(IMAGE_TYPES)) return { type: 'image', source: written };
  if (kind === 'document' && fits(/^application\/pdf$/)) return { type: 'document', source: written, title };
  return notes.refuse(media.field, describeMedia(media));
}
