/** JSON.parse cannot be interrupted, and builds some 60 bytes for each `[`. So JSON is measured before it is parsed. */

export interface JsonLimits {
  /** Objects and lists inside one another. */
  depth: number;
  /** Objects, lists and the fields of objects, together. */
  structures: number;
  /** Fields and list items, together. Numbers are cheap, and token ids come in long lists. */
  values: number;
}

export const REQUEST_LIMITS: JsonLimits = { depth: 128, structures: 1_000_000, values: 2_000_000 };
/** Log probabilities and embeddings make replies far larger, and a reply may quote the request. */
export const REPLY_LIMITS: JsonLimits = { depth: 256, structures: 5_000_000, values: 32_000_000 };

/** V8 hashes longer names by their length alone, which makes an object of them quadratic. */
const MAX_NAME_LENGTH = 16_000;

/** Its message completes a sentence about the text. */
export class JsonOverLimit extends Error {}

const over = (limit: number, what: string) => new JsonOverLimit(`has more than ${limit} ${what}`);
const tooDeep = (depth: number) => new JsonOverLimit(`is nested more than ${depth} levels deep`);
const nameTooLong = () => over(MAX_NAME_LENGTH, 'characters in the name of a field');

/** Throws a SyntaxError or a JsonOverLimit. */
export function parseWithin(text: string, limits: JsonLimits): unknown {
  if (text.length > 2 * limits.structures) {
    checkText(text, limits);
    return JSON.parse(text);
  }
  // At two characters each, it cannot be over a count. Walking its values is much cheaper than scanning it.
  const value: unknown = JSON.parse(text);
  if (text.length > 2 * limits.depth && isContainer(value)) checkValue(value, 1, limits.depth);
  return value;
}

const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null;

function checkValue(container: object, depth: number, maxDepth: number): void {
  if (depth > maxDepth) throw tooDeep(maxDepth);
  if (Array.isArray(container)) {
    for (const item of container) if (isContainer(item)) checkValue(item, depth + 1, maxDepth);
    return;
  }
  for (const name in container) {
    if (name.length > MAX_NAME_LENGTH) throw nameTooLong();
    const item = (container as Record<string, unknown>)[name];
    if (isContainer(item)) checkValue(item, depth + 1, maxDepth);
  }
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

/** The text need not be valid: JSON.parse stops at the first fault, and up to there the two agree. */
function checkText(text: string, limits: JsonLimits): void {
  let [depth, structures, commas, lastStringLength] = [0, 0, 0, 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      const open = at;
      at = stringEnd(text, open);
      lastStringLength = at - open - 1;
    } else if (code === COMMA) {
      if (++commas >= limits.values) throw over(limits.values, 'values');
    } else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) depth--;
    else if (code === COLON || code === OPEN_BRACE || code === OPEN_BRACKET) {
      if (code !== COLON) depth++;
      else if (lastStringLength > MAX_NAME_LENGTH) throw nameTooLong();
      if (depth > limits.depth) throw tooDeep(limits.depth);
      if (++structures > limits.structures) throw over(limits.structures, 'objects, lists and fields');
    }
  }
}

/** After this many escaped quotes close together, stepping through the text is quicker than searching it. */
const DENSE_QUOTES = { count: 16, spacing: 16 };

/** The place of the quote that closes the string at `open`. */
export function stringEnd(text: string, open: number): number {
  for (let at = text.indexOf('"', open + 1), escaped = 0; at !== -1; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at;
    if (++escaped < DENSE_QUOTES.count || at - open > escaped * DENSE_QUOTES.spacing) continue;
    for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++)
      if (text.charCodeAt(at) === BACKSLASH) at++;
    return Math.min(at, text.length);
  }
  return text.length;
}
