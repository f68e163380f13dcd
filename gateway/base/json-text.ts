import { parseWithin, REPLY_LIMITS, stringEnd } from './json-limits.ts';

/** Works on JSON as text, so that what is not edited keeps its key order, digits and escapes. */

export type JsonObject = Record<string, unknown>;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

// For providers' replies, where a field of the wrong type counts as absent.
export const asObject = (value: unknown): JsonObject => (isObject(value) ? value : {});
export const asObjects = (value: unknown): JsonObject[] =>
  Array.isArray(value) ? value.filter(isObject) : [];
export const asText = (value: unknown): string => (typeof value === 'string' ? value : '');
/** For a number that may also come as a string. */
export const asDigits = (value: unknown): string =>
  typeof value === 'number' ? String(value) : asText(value);
export const asCount = (value: unknown): number =>
  typeof value === 'number' && value > 0 && value <= Number.MAX_SAFE_INTEGER ? Math.ceil(value) : 0;

/** Undefined for what is not JSON, or is over the limits. A client's text gets REQUEST_LIMITS. */
export function parseJson(text: string, limits = REPLY_LIMITS): unknown {
  try {
    return parseWithin(text, limits);
  } catch {
    return undefined;
  }
}

/** A member of an object, or an item of an array, where `start` is `valueStart`. */
export interface Span {
  key: string | number;
  start: number;
  valueStart: number;
  end: number;
}

const [QUOTE, _BACKSLASH, COLON, COMMA, SPACE, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [
  ...'"\\:, {}[]',
].map((character) => character.charCodeAt(0)) as [number, number, number, number, number, ...number[]];

/** The children of the object or array at `from`, in text that has already parsed. Duplicates are all listed. */
export function childSpans(text: string, from = 0): Span[] {
  const spans: Span[] = [];
  let span: Span | undefined;
  let inArray = false;
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code <= SPACE) continue;
    const closes = code === CLOSE_BRACE || code === CLOSE_BRACKET;
    if (depth === 1 && (closes || code === COMMA)) {
      if (span) {
        span.end = at;
        spans.push(span);
      }
      if (closes) break;
      span = undefined;
      continue;
    }
    const start = at;
    if (code === QUOTE) at = stringEnd(text, at);
    if (depth === 0) inArray = code === OPEN_BRACKET;
    else if (!span)
      span = { key: inArray ? spans.length : nameAt(text, start, at), start, valueStart: start, end: 0 };
    else if (depth === 1 && code === COLON) span.valueStart = at + 1;
    if (code === OPEN_BRACE || code === OPEN_BRACKET) depth++;
    else if (closes) depth--;
  }
  return spans;
}

function nameAt(text: string, open: number, close: number): string {
  const raw = text.slice(open + 1, close);
  return raw.includes('\\') ? JSON.parse(`"${raw}"`) : raw;
}

/** Valid JSON without the white space between its tokens. */
export function minify(json: string): string {
  let compact = '';
  let from = 0;
  for (let at = 0; at < json.length; at++) {
    const code = json.charCodeAt(at);
    if (code === QUOTE) at = stringEnd(json, at);
    else if (code <= SPACE) {
      compact += json.slice(from, at);
      from = at + 1;
    }
  }
  return compact + json.slice(from);
}

/** Sets one member of the object `text`, whose parsed form is `parsed`. Adding one needs no scan. */
export function withMember(text: string, parsed: JsonObject, name: string, value: string): string {
  const member = `"${name}":${value}`;
  if (!(name in parsed) && text.includes('"')) return `${text.slice(0, text.lastIndexOf('}'))},${member}}`;
  const others = childSpans(text).filter(({ key }) => key !== name);
  return `{${[...others.map(({ start, end }) => text.slice(start, end)), member].join(',')}}`;
}

/** JSON that `writeJson` copies as it is. */
export class Raw {
  readonly json: string;

  constructor(json: string) {
    this.json = json;
  }
}

/** JSON.stringify for structures of our own that hold Raw values. */
export function writeJson(value: unknown): string {
  if (value instanceof Raw) return value.json;
  if (Array.isArray(value)) return `[${value.map(writeJson).join(',')}]`;
  if (!isObject(value)) return JSON.stringify(value) ?? 'null';
  let members = '';
  for (const name in value) {
    if (value[name] !== undefined)
      members += `${members && ','}${JSON.stringify(name)}:${writeJson(value[name])}`;
  }
  return `{${members}}`;
}

/** For fields that are left out when they hold nothing. */
export const unlessEmpty = <T extends object>(value: T): T | undefined =>
  Object.values(value).some((item) => item !== undefined) ? value : undefined;
