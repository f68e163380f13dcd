import type { JsonObject } from '../../base/json-text.ts';
import { Raw, unlessEmpty } from '../../base/json-text.ts';
import { FILLER, liftResultMedia } from '../neutral/arrange.ts';
import { cacheControl, markedParts } from '../neutral/cache-marks.ts';
import type { CacheMark, MediaPart, Part, ReasoningPart, Turn } from '../neutral/conversation.ts';
import { type Conversation, joinText, partsOfType, runsOf, textPart } from '../neutral/conversation.ts';
import { asTextPart, describeMedia, formatOfMime, isWebUrl, urlOf } from '../neutral/media.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget, Recipient } from '../protocol.ts';
import { keptCallMembers, keptMembers } from './kept-reasoning.ts';
import { writeDetails } from './reasoning-details.ts';

export function cacheMark(mark: CacheMark | undefined, { provider: { vendor }, notes }: BridgeTarget) {
  if (!mark) return undefined;
  if (vendor.hostsOpenAi && mark.breakpoint) return { prompt_cache_breakpoint: new Raw(mark.breakpoint) };
  return vendor.cacheControl ? { cache_control: cacheControl(mark) } : notes.drop('cache_control');
}

/** Also Cohere's, whose messages are the same in all but name. */
export function writeMessages(conversation: Conversation, target: BridgeTarget): object[] {
  liftResultMedia(conversation);
  const { system, turns } = conversation;
  const { vendor } = target.provider;
  // Marks move on with each turn. The text under them must keep one form, or the prefix would change.
  const asParts = vendor.cacheControl === true && markedParts(conversation).length > 0;
  const contentOf = (parts: readonly Part[]) => writeContent(parts, target, asParts);
  const messages: object[] = system.length > 0 ? [{ role: 'system', content: contentOf(system) }] : [];
  let markOfCalls: CacheMark | undefined;
  for (const turn of turns) {
    if (turn.role === 'assistant') {
      messages.push(writeAssistant(turn, target, contentOf));
      markOfCalls = partsOfType(turn.parts, 'tool-call').findLast(({ cache }) => cache)?.cache;
      continue;
    }
    for (const { callId, content, cache, isError } of partsOfType(turn.parts, 'tool-result')) {
      const text = `${isError ? 'Error: ' : ''}${joinText(content)}`;
      messages.push({
        role: 'tool',
        tool_call_id: callId,
        content: contentOf([
          textPart(text, cache ?? content.findLast((part) => part.cache)?.cache ?? markOfCalls),
        ]),
      });
      // A call cannot bear a mark, so its result does.
      markOfCalls = undefined;
    }
    const said = turn.parts.filter(({ type }) => type !== 'tool-result');
    if (said.length > 0 && said.length < turn.parts.length && vendor.noUserAfterTool)
      messages.push({ role: 'assistant', content: FILLER });
    // Other servers refuse a system message here, or move it to the front.
    if (vendor.hostsOpenAi)
      for (const run of runsOf(said))
        messages.push({ role: run.isSystem ? 'system' : 'user', content: contentOf(run.parts) });
    else if (said.length > 0) messages.push({ role: 'user', content: contentOf(said) });
  }
  return messages;
}

function writeAssistant(
  { parts }: Turn,
  target: BridgeTarget,
  contentOf: (parts: readonly Part[]) => string | object[],
) {
  const [said, calls] = [partsOfType(parts, 'text'), partsOfType(parts, 'tool-call')];
  for (const media of partsOfType(parts, 'media'))
    target.notes.refuse(media.field, "media in an assistant's message");
  const { thinking, ...members } = reasoningMembers(
    partsOfType(parts, 'reasoning'),
    calls.length > 0,
    target,
  );
  const content = said.length > 0 || calls.length === 0 ? contentOf(said) : undefined;
  const isCohere = target.provider.vendor.family === 'cohere';
  const thought = { type: 'thinking', thinking: isCohere ? thinking : [{ type: 'text', text: thinking }] };
  return {
    role: 'assistant',
    content: thinking ? [thought, ...said.map(({ text }) => ({ type: 'text', text }))] : content,
    ...members,
    tool_calls: unlessEmpty(
      calls.map((call) => ({
        id: call.id,
        type: 'function',
        function: { name: call.name, arguments: call.args || '{}' },
        ...keptCallMembers(call, target),
      })),
    ),
  };
}

/** What this model itself gave, or else another's reasoning where the model has a place for it. */
function reasoningMembers(parts: ReasoningPart[], hasCalls: boolean, target: BridgeTarget): JsonObject {
  const { provider, notes } = target;
  const own = keptMembers(parts, target);
  if (own) return own;
  const { reasoningField } = provider.vendor;
  if (reasoningField === 'reasoning_details')
    return { reasoning_details: writeDetails(parts.filter(({ signature }) => signature?.issuer === CLAUDE)) };
  const text = parts.flatMap((part) => part.text || []).join('\n\n');
  const filler = reasoningFiller(target);
  if (filler !== undefined) return { reasoning_content: text || (hasCalls ? filler : undefined) };
  if (parts.length > 0) notes.drop(EARLIER_REASONING);
  return {};
}

/** For a model that refuses a call without `reasoning_content`: what stands there when there is none. */
export const reasoningFiller = ({ provider, model }: Recipient): string | undefined =>
  provider.vendor.reasoningField === 'reasoning_content' ? '' : model.rules.reasonedCalls ? ' ' : undefined;

/** Plain text where that loses nothing, since every server takes it. */
function writeContent(given: readonly Part[], target: BridgeTarget, asParts: boolean): string | object[] {
  const parts = given.map((part) => (part.type === 'media' ? (asTextPart(part) ?? part) : part));
  let isPlain = !asParts;
  const written = parts.flatMap((part) => {
    if (part.type !== 'text' && part.type !== 'media') return [];
    const mark = cacheMark(part.cache, target);
    isPlain &&= part.type === 'text' && !mark;
    return [
      { ...(part.type === 'text' ? { type: 'text', text: part.text } : writeMedia(part, target)), ...mark },
    ];
  });
  return isPlain || written.length === 0 ? joinText(parts) : written;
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
