import { badReply, GatewayError } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from './json-text.ts';
import type { Output, Reply } from './protocol.ts';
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
  const counted = () => ({
    usage: output.usage,
    uncountedTokens: output.uncountedTokens,
    issued: output.issued,
  });
  try {
    const json = parseJson(text);
    if (!isObject(json)) throw badReply('sent a reply that is not a JSON object');
    const render = read(json);
    return { ...counted(), render };
  } catch (error) {
    if (error instanceof GatewayError) return { ...counted(), error };
    throw error;
  }
}

/** For a reply that lacks what its kind must have. */
export function missing(json: JsonObject, what: string): GatewayError {
  return json.error ? embeddedError(json) : badReply(`sent a reply without ${what}`);
}
