import type { JsonNode } from '../../base/json-node.ts';
import { type MediaKind, type MediaPart, type TextPart, textPart } from './conversation.ts';

/** By the short names that Bedrock and file extensions use. */
const MIME_TYPES = new Map(
  Object.entries({
    png: 'image/png',
    jpeg: 'image/jpeg',
    jpg: 'image/jpeg',
    gif: 'image/gif',
    webp: 'image/webp',
    pdf: 'application/pdf',
    txt: 'text/plain',
    md: 'text/markdown',
    csv: 'text/csv',
    html: 'text/html',
    doc: 'application/msword',
    docx: 'application/vnd.openxmlformats-officedocument.wordprocessingml.document',
    xls: 'application/vnd.ms-excel',
    xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
    mp3: 'audio/mpeg',
    wav: 'audio/wav',
    flac: 'audio/flac',
    ogg: 'audio/ogg',
    aac: 'audio/aac',
    mp4: 'video/mp4',
    mov: 'video/quicktime',
    webm: 'video/webm',
  }),
);

const MIME_ALIASES = new Map(
  Object.entries({ 'image/jpg': 'image/jpeg', 'audio/mp3': 'audio/mpeg', 'audio/x-wav': 'audio/wav' }),
);

export const mimeOfFormat = (format: string | undefined): string | undefined =>
  MIME_TYPES.get(format?.toLowerCase() ?? '');

const mimeOfName = (name: string | undefined): string | undefined =>
  mimeOfFormat(/\.(\w{1,5})$/.exec(name?.split(/[?#]/, 1)[0] ?? '')?.[1]);

export const formatOfMime = (mime: string | undefined): string | undefined =>
  [...MIME_TYPES].find(([, type]) => type === mime)?.[0];

export const kindOfMime = (mime: string | undefined): MediaKind =>
  (['image', 'audio', 'video'] as const).find((kind) => mime?.startsWith(`${kind}/`)) ?? 'document';

export function mediaPart(
  from: JsonNode,
  kind: MediaKind,
  given: string | undefined,
  source: MediaPart['source'],
  name?: string,
): MediaPart {
  const mime = given?.toLowerCase() || mimeOfName(name) || mimeOfName(source.url);
  return { type: 'media', kind, mime: MIME_ALIASES.get(mime ?? '') ?? mime, source, name, field: from.path };
}

/** From a `data:` URL or any other. */
export function mediaFromUrl(from: JsonNode, kind: MediaKind, name?: string): MediaPart {
  const url = from.requiredText();
  if (!url.startsWith('data:')) return mediaPart(from, kind, undefined, { url }, name);
  const head =
    /^data:([^;,]*)[^,]*;base64,/.exec(url.slice(0, 500)) ??
    from.fail('Write a data URL as data:<type>;base64,<data>.');
  return mediaPart(from, kind, head[1], { base64: url.slice(head[0].length) }, name);
}

export function textDocument(from: JsonNode, text: string, name?: string): MediaPart {
  return mediaPart(from, 'document', 'text/plain', { base64: Buffer.from(text).toString('base64') }, name);
}

export const urlOf = ({ source, mime }: MediaPart): string =>
  source.url ?? `data:${mime ?? 'application/octet-stream'};base64,${source.base64}`;

/** The content of a document that is plain text, which every model can read. */
export function plainText({ kind, mime, source }: MediaPart): string | undefined {
  const readable =
    kind === 'document' && source.base64 !== undefined && /^text\/|^application\/json$/.test(mime ?? '');
  return readable ? Buffer.from(source.base64, 'base64').toString() : undefined;
}

export function asTextPart(media: MediaPart): TextPart | undefined {
  const text = plainText(media);
  return text === undefined
    ? undefined
    : textPart(media.name ? `${media.name}:\n${text}` : text, media.cache);
}

export function describeMedia({ kind, mime, source }: MediaPart): string {
  const how =
    source.url === undefined ? '' : ` given by ${/^[a-z0-9]{1,10}:/.exec(source.url)?.[0] ?? ''} URL`;
  return `this ${kind}${mime ? ` (${mime.slice(0, 100)})` : ''}${how}`;
}

export const isWebUrl = (url: string | undefined): boolean => /^https?:\/\//i.test(url ?? '');
