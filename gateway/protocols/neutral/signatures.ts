import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects, asText, parseJson } from '../../base/json-text.ts';
import type { Part, ReasoningPart, Signature, ToolCallPart } from './conversation.ts';
import { partsOfType } from './conversation.ts';

/** Carries one vendor's signatures through another vendor's SDK, and tells them apart on the way back. */

/** Claude accepts its own signatures at Anthropic, Bedrock and Vertex alike. */
export const CLAUDE = 'anthropic';

/** "weir1:" in base64. The whole envelope is base64, because some SDKs hold signatures as bytes. */
export const ENVELOPE_MARK = 'd2VpcjE6';
/** It comes back from a client, who may have put anything in it. */
const ENVELOPE_LIMITS = { depth: 1, structures: 16, values: 16 };

/** What stands in a client's signature field: the signature itself if it is `native` there, else an envelope. */
export function sealReasoning({ text, signature }: ReasoningPart, native?: string): string {
  if (signature && signature.issuer === native) return signature.data;
  return seal(contentOf({ type: 'reasoning', text, signature }));
}

/** Claude signs the exact text, which clients split and join as they like. */
const contentOf = ({ text, signature }: ReasoningPart) =>
  signature ? { ...signature, text: signature.issuer === CLAUDE ? text : undefined } : {};

export const isEnvelope = (token: unknown): token is string =>
  typeof token === 'string' && token.startsWith(ENVELOPE_MARK);

export function openReasoning(
  text: string,
  token: string | undefined,
  native: Omit<Signature, 'data'>,
): ReasoningPart {
  if (!isEnvelope(token))
    return { type: 'reasoning', text, signature: token ? { ...native, data: token } : undefined };
  return reasoningIn(openEnvelope(token), text);
}

const seal = (content: object) => Buffer.from(`weir1:${JSON.stringify(content)}`).toString('base64');

const openEnvelope = (token: string) =>
  asObject(parseJson(Buffer.from(token, 'base64').toString().slice('weir1:'.length), ENVELOPE_LIMITS));

function reasoningIn(content: JsonObject, text: string): ReasoningPart {
  const signature = {
    issuer: asText(content.issuer),
    data: asText(content.data),
    redacted: content.redacted === true,
    id: asText(content.id) || undefined,
  };
  return {
    type: 'reasoning',
    text: typeof content.text === 'string' ? content.text : text,
    signature: signature.data ? signature : undefined,
  };
}

const BUNDLE_LIMITS = { depth: 2, structures: 1000, values: 1000 };

/** For clients that drop reasoning, but keep a signature on a call: all that was signed since the call before. */
export function sealBundle(parts: readonly Part[], call: ToolCallPart): string | undefined {
  const before = parts.slice(0, parts.indexOf(call));
  const since = before.slice(before.findLastIndex(({ type }) => type === 'tool-call') + 1);
  const signed = partsOfType(since, 'reasoning').filter(({ signature }) => signature);
  if (signed.length === 0 && !call.signature) return undefined;
  return seal({ ...call.signature, before: JSON.stringify(signed.map(contentOf)) });
}

export function openBundle(token: string): Pick<ToolCallPart, 'reasoning' | 'signature'> {
  const content = openEnvelope(token);
  const before = asObjects(parseJson(asText(content.before), BUNDLE_LIMITS));
  const { signature } = reasoningIn(content, '');
  return { reasoning: before.map((each) => reasoningIn(each, '')), ...(signature && { signature }) };
}

/** Gemini signs calls. The id is the one thing that every client is sure to send back. */
export const CALL_MARK = '__ts_';
const SIGNED_MARK = /__ts_(gemini|vertex|bundle|chat-[0-9a-f]{8})_/;

export function sealCallId({ id, signature }: ToolCallPart): string {
  return signature
    ? `${id}${CALL_MARK}${signature.issuer}_${Buffer.from(signature.data, 'base64').toString('base64url')}`
    : id;
}

/** For a client that keeps nothing of a message but its text and its calls. */
export function sealCallIdWithBundle(parts: readonly Part[], call: ToolCallPart): string {
  const data = sealBundle(parts, call);
  return sealCallId({ ...call, signature: data ? { issuer: 'bundle', data } : undefined });
}

export function openCallId(sealed: string): Pick<ToolCallPart, 'id' | 'signature' | 'reasoning'> {
  // One pattern for the whole id would try every mark in it, in quadratic time.
  const mark = SIGNED_MARK.exec(sealed);
  const data = mark ? sealed.slice(mark.index + mark[0].length) : '';
  if (!mark?.[1] || !data || /[^\w-]/.test(data)) return { id: sealed };
  const [id, token] = [sealed.slice(0, mark.index), Buffer.from(data, 'base64url').toString('base64')];
  return mark[1] === 'bundle'
    ? { id, ...openBundle(token) }
    : { id, signature: { issuer: mark[1], data: token } };
}
