import { asObject, asText, parseJson } from '../../base/json-text.ts';
import type { ReasoningPart, Signature, ToolCallPart } from './conversation.ts';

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
  // Claude signs the exact text, which clients split and join as they like.
  const content = signature ? { ...signature, text: signature.issuer === CLAUDE ? text : undefined } : {};
  return Buffer.from(`weir1:${JSON.stringify(content)}`).toString('base64');
}

export const isEnvelope = (token: unknown): token is string =>
  typeof token === 'string' && token.startsWith(ENVELOPE_MARK);

export function openReasoning(
  text: string,
  token: string | undefined,
  native: Omit<Signature, 'data'>,
): ReasoningPart {
  if (!isEnvelope(token))
    return { type: 'reasoning', text, signature: token ? { ...native, data: token } : undefined };
  const content = asObject(
    parseJson(Buffer.from(token, 'base64').toString().slice('weir1:'.length), ENVELOPE_LIMITS),
  );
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

/** Gemini signs calls. The id is the one thing that every client is sure to send back. */
export const CALL_MARK = '__ts_';
const SIGNED_MARK = /__ts_(gemini|vertex)_/;

export function sealCallId({ id, signature }: ToolCallPart): string {
  return signature
    ? `${id}${CALL_MARK}${signature.issuer}_${Buffer.from(signature.data, 'base64').toString('base64url')}`
    : id;
}

export function openCallId(sealed: string): Pick<ToolCallPart, 'id' | 'signature'> {
  // One pattern for the whole id would try every mark in it, in quadratic time.
  const mark = SIGNED_MARK.exec(sealed);
  const data = mark ? sealed.slice(mark.index + mark[0].length) : '';
  if (!mark?.[1] || !data || /[^\w-]/.test(data)) return { id: sealed };
  return {
    id: sealed.slice(0, mark.index),
    signature: { issuer: mark[1], data: Buffer.from(data, 'base64url').toString('base64') },
  };
}

/** For a request that is relayed as it is: a signature must not reach another vendor inside an id. */
export function unsealId(field: { value: unknown; set(value: string): void }): void {
  if (typeof field.value === 'string' && field.value.includes(CALL_MARK))
    field.set(openCallId(field.value).id);
}
