import { badReply, GatewayError } from '../base/errors.ts';
import { isObject, type JsonObject, parseJson, withMember } from '../base/json-text.ts';
import type { Bridge, Output, Reply } from './protocol.ts';
import { embeddedError } from './provider-errors.ts';

/**
 * Reads a reply that came in one piece. `read` fills in `output` as it goes, so that a reply which turns
 * out to be an error is still charged for what it used.
 */
export function wholeReply(
  text: string,
  output: Output,
  read: (json: JsonObject) => (extraFields: string) => string,
): Reply {
  try {
    const json = parseJson(text);
    if (!isObject(json)) throw badReply('sent a reply that is not a JSON object');
    const render = read(json);
    const { usage, uncountedTokens, issued, assumed, storedObject } = output;
    return { usage, uncountedTokens, issued, assumed, storedObject, render };
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    const { usage, uncountedTokens, issued, assumed, storedObject } = output;
    return { usage, uncountedTokens, issued, assumed, storedObject, error };
  }
}

/** For a reply that lacks what its kind must have. */
export function replyLacks(json: JsonObject, what: string): GatewayError {
  return json.error ? embeddedError(json) : badReply(`sent a reply without ${what}`);
}

/** The provider's JSON with `extra_fields`. `count` checks it, and says what it used. */
export function annotatedReply(text: string, count: (json: JsonObject) => Partial<Output>): Reply {
  const output: Output = { uncountedTokens: 0 };
  return wholeReply(text, output, (json) => {
    Object.assign(output, count(json));
    return (extraFields) => withMember(text, json, 'extra_fields', extraFields);
  });
}

/** For a multi-step call that has the answer already. */
export const readyReply = (reply: Reply): Bridge => ({
  path: '',
  body: '',
  local: true,
  readReply: () => reply,
});
