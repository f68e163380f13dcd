import type { StateKind } from '../../stores/owner-store.ts';
import { CALL_MARK, isEnvelope, openBundle, openCallId } from '../neutral/signatures.ts';

const PREFIXES: Record<string, StateKind> = {
  'file-': 'file',
  cfile_: 'file',
  cntr_: 'container',
  resp_: 'response',
  conv_: 'conversation',
  msg_: 'item',
  rs_: 'item',
  'cachedContents/': 'cache',
};
/** Ordinary names begin so too, such as a tool's `file_read`. An id also has a digit or a capital. */
const WORD_PREFIXES: Record<string, StateKind> = {
  file_: 'file',
  container_: 'container',
  batch_: 'batch',
  video_: 'video',
  audio_: 'audio',
};
const anyOf = (prefixes: object) => Object.keys(prefixes).join('|');
const SHAPE = new RegExp(
  `^(?:(${anyOf(PREFIXES)})|(${anyOf(WORD_PREFIXES)})(?=[-_a-z]{0,200}[A-Z\\d]))[\\w-]{1,200}$`,
);

/** What a text would name, if the whole of it looks like a provider's id. */
export function kindByShape(text: string): StateKind | undefined {
  const match = SHAPE.exec(text);
  return match ? (PREFIXES[match[1] ?? ''] ?? WORD_PREFIXES[match[2] ?? '']) : undefined;
}

/** No word or name looks like this. */
export const isOpenAiFileId = (text: string): boolean => /^(file|assistant)-[A-Za-z\d]{20,200}$/.test(text);

/** The id, if any, of each part in a wrapped signature. Translation unwraps them, and a client can write its own. */
export function wrappedIds(text: string, isCallId: boolean): string[] | undefined {
  const isInCallId = isCallId && text.includes(CALL_MARK);
  const opened = isEnvelope(text) ? openBundle(text) : isInCallId && openCallId(text);
  if (!opened) return undefined;
  return [opened, ...(opened.reasoning ?? [])].map(({ signature }) => signature?.id ?? '');
}

/** Vertex takes several names for one cache, which differ in what comes before this. */
export const shortCacheName = (name: string): string =>
  name.slice(Math.max(0, name.lastIndexOf('cachedContents/')));
