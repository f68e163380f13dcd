import { isUtf8 } from 'node:buffer';
import { type FieldPath, formatPath, parseFields } from '../../../crds/schema/parse-fields.ts';
import { badRequest } from '../../errors.ts';
import { isObject, type Member, topLevelMembers } from '../json-text.ts';
import type { InferenceRequest } from '../protocol.ts';
import { bridgeChat } from './bridge.ts';
import { type ChatFields, chatFields } from './fields.ts';
import { BYTES_PER_TOKEN } from './usage.ts';

/** Images are billed by size in pixels, not bytes. The most is gpt-4o-mini's 48,169 tokens. */
const IMAGE_TOKENS = { bound: 50_000, estimate: 1000 };
const MAX_ITEMS = 100_000;
const ENCODED_MEDIA_BYTES_PER_TOKEN = 100;

export function parseChatRequest(body: Buffer): InferenceRequest {
  if (!isUtf8(body)) throw badRequest('The request body is not UTF-8. Send uncompressed JSON in UTF-8.');
  const text = body.toString('utf8', body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf ? 3 : 0);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    const where = /at position \d+/.exec((error as Error).message)?.[0];
    throw badRequest(`The request body is not valid JSON${where ? ` ${where}` : ''}.`);
  }
  if (!isObject(json)) throw badRequest('The request body must be a JSON object.');

  const members = topLevelMembers(text);
  refuseAmbiguity(members);
  // zod reports every bad item, which for millions of them would take all our memory.
  const huge = Object.keys(chatFields.shape).find(
    (name) => Array.isArray(json[name]) && json[name].length > MAX_ITEMS,
  );
  if (huge) throw fieldError([huge], `Write at most ${MAX_ITEMS} items.`);
  const parsed = parseFields(chatFields, json);
  if (!parsed.ok) throw fieldError(parsed.problems[0]?.path ?? [], parsed.problems[0]?.message ?? '');
  const fields = parsed.value;
  const media = measureMedia(fields.messages);
  const textBytes = body.length - media.imageBytes;
  const proseTokens =
    (textBytes - media.otherBytes) / BYTES_PER_TOKEN + media.otherBytes / ENCODED_MEDIA_BYTES_PER_TOKEN;

  return {
    type: 'chat_completion',
    model: fields.model,
    fallbacks: fields.fallbacks ?? [],
    stream: fields.stream ?? false,
    outputCap: Math.max(fields.max_tokens ?? 0, fields.max_completion_tokens ?? 0) || undefined,
    choices: fields.n ?? 1,
    serviceTier: fields.service_tier ?? undefined,
    hasAudio: media.hasAudio || (fields.modalities?.includes('audio') ?? false),
    input: {
      bound: textBytes + media.images * IMAGE_TOKENS.bound,
      estimate: Math.ceil(proseTokens) + media.images * IMAGE_TOKENS.estimate,
    },
    bridge: (target) => bridgeChat({ text, members, fields }, target),
  };
}

const fieldError = (path: FieldPath, message: string) =>
  badRequest(`${formatPath(path)}: ${message}`, formatPath(path));

/** Parsers differ on repeated names, and Go's ignores case: the provider could read another model or cap. */
function refuseAmbiguity(members: readonly Member[]): void {
  const seen = new Set<string>();
  for (const { name } of members) {
    const folded = name.toUpperCase().toLowerCase();
    if (seen.has(name)) throw fieldError([name], 'The field appears twice. Send it once.');
    if (folded !== name && Object.hasOwn(chatFields.shape, folded))
      throw fieldError([name], `Write it as "${folded}".`);
    seen.add(name);
  }
}

function measureMedia(messages: ChatFields['messages']) {
  const media = { images: 0, imageBytes: 0, otherBytes: 0, hasAudio: false };
  const length = (holder: unknown, field: string) => {
    const value = isObject(holder) ? holder[field] : holder;
    return typeof value === 'string' ? value.length : 0;
  };
  for (const { content } of messages) {
    if (!Array.isArray(content)) continue;
    for (const part of content.filter(isObject)) {
      if (part.type === 'image_url') {
        media.images++;
        media.imageBytes += length(part.image_url, 'url');
      } else if (part.type === 'input_audio') {
        media.hasAudio = true;
        media.otherBytes += length(part.input_audio, 'data');
      } else if (part.type === 'file') media.otherBytes += length(part.file, 'file_data');
    }
  }
  return media;
}
