import { createHash } from 'node:crypto';
import type { JsonNode } from '../base/json-node.ts';
import type { JsonObject } from '../base/json-text.ts';
import { asObject, asObjects, asText, childSpans } from '../base/json-text.ts';

/** Tells whether a conversation begins with one that was sent before. It goes by the text alone, never by a claim. */

const TURNS: Record<string, string> = { responses: 'input', gemini: 'contents' };
/** They are no part of the prompt, and may differ from turn to turn. */
const UNREAD_FIELDS = new Set([
  ...['max_tokens', 'max_completion_tokens', 'max_output_tokens', 'inferenceConfig', 'temperature', 'top_p'],
  ...['metadata', 'client_metadata', 'user', 'safety_identifier', 'stream', 'stream_options', 'diagnostics'],
]);
/** Cache marks and Claude Code's attribution line, which move or change. Their bytes are counted as new. */
const SHIFTING =
  /,?"cache_control":\{("\w+":"\w+",?){1,3}\}|,?\{"cachePoint":\{("\w+":"\w+",?){1,2}\}\}|x-anthropic-billing-header:[^"\\]{0,300}/g;
/** A text that has lost its mark may go back to being a string. */
const LONE_TEXT = /^(\{"role":"\w+","content":)\[\{"type":"text","text":("[^"\\]*(?:\\.[^"\\]*)*")\}\]/;
const MAX_LONE_TEXT = 200_000;
const MAX_SOUGHT = 32;

export interface Prefix {
  digest: string;
  /** How many turns it covers. */
  turns: number;
  /** The bytes of the request that a count of this prefix does not cover. */
  restBytes: number;
}

/** The prefixes at which an earlier request may have ended, longest first. `whole` is this request's own. */
export function prefixesOf(
  root: JsonNode,
  wire: string,
  salt: string,
): { all: Prefix[]; whole: Prefix | undefined } {
  const name = TURNS[wire] ?? 'messages';
  const list = asObject(root.value)[name];
  if (!Array.isArray(list)) return { all: [], whole: undefined };
  const text = root.toText();
  const digest = createHash('sha256').update(salt);
  let shiftingBytes = 0;
  const steady = (json: string) =>
    json.replace(SHIFTING, (found) => {
      shiftingBytes += Buffer.byteLength(found);
      return '';
    });

  const fields = childSpans(text);
  for (const { key, start, end } of fields)
    if (key !== name && !UNREAD_FIELDS.has(String(key))) digest.update(`${steady(text.slice(start, end))}\0`);
  // A later turn can bring a deferred tool into the prompt with a few bytes.
  for (const tool of asObjects(asObject(root.value).tools))
    if (tool.defer_loading || asObjects(tool.tools).some(({ defer_loading }) => defer_loading))
      shiftingBytes += Buffer.byteLength(JSON.stringify(tool));

  const turns = childSpans(text, fields.find(({ key }) => key === name)?.valueStart).map(({ start, end }) =>
    text.slice(start, end),
  );
  let restBytes = turns.reduce((sum, turn) => sum + Buffer.byteLength(turn), 0);
  const all: Prefix[] = [];
  for (const [index, turn] of turns.entries()) {
    const plain = steady(turn);
    digest.update(`${plain.length > MAX_LONE_TEXT ? plain : plain.replace(LONE_TEXT, '$1$2')}\0`);
    restBytes -= Buffer.byteLength(turn);
    if (turn.includes('"defer_loading"')) shiftingBytes += Buffer.byteLength(turn);
    if (index >= turns.length - 4 * MAX_SOUGHT && !isAnswer(asObject(list[index])))
      all.unshift({
        digest: digest.copy().digest('base64url').slice(0, 32),
        turns: index + 1,
        restBytes: restBytes + shiftingBytes,
      });
  }
  return { all: all.slice(0, MAX_SOUGHT), whole: all[0]?.turns === turns.length ? all[0] : undefined };
}

/** Whether a model reads its own last turn can depend on what follows, so no prefix ends there. */
const isAnswer = ({ role, type }: JsonObject) =>
  role === 'assistant' ||
  role === 'model' ||
  (role === undefined && type !== undefined && !asText(type).endsWith('_output'));
