/** Edits the top level of a JSON object as text, so the rest keeps its key order, digits and escapes. */

export type JsonObject = Record<string, unknown>;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export interface Member {
  name: string;
  start: number;
  valueStart: number;
  end: number;
}

const [QUOTE, BACKSLASH, COLON, COMMA, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [
  ...'"\\:,{}[]',
].map((character) => character.charCodeAt(0));

/** The members of `text`, which must be a JSON object that has already parsed. Duplicates are all listed. */
export function topLevelMembers(text: string): Member[] {
  const members: Member[] = [];
  let member: Member | undefined;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      const close = closingQuote(text, at);
      if (!member) {
        const raw = text.slice(at + 1, close);
        member = {
          name: raw.includes('\\') ? JSON.parse(`"${raw}"`) : raw,
          start: at,
          valueStart: 0,
          end: 0,
        };
      }
      at = close;
    } else if (code === OPEN_BRACE || code === OPEN_BRACKET) depth++;
    else if (depth > 1) {
      if (code === CLOSE_BRACE || code === CLOSE_BRACKET) depth--;
    } else if (member && code === COLON) member.valueStart = at + 1;
    else if (member && (code === COMMA || code === CLOSE_BRACE)) {
      member.end = at;
      members.push(member);
      member = undefined;
    }
  }
  return members;
}

function closingQuote(text: string, open: number): number {
  for (let at = text.indexOf('"', open + 1); ; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at;
  }
}

/** `edits` holds JSON by member name. A member is replaced in place, added last, or removed if undefined. */
export function editMembers(
  text: string,
  members: readonly Member[],
  edits: ReadonlyMap<string, string | undefined>,
): string {
  let edited = '';
  const append = (member: string) => {
    edited += edited ? `,${member}` : member;
  };
  for (const { name, start, valueStart, end } of members) {
    const value = edits.get(name);
    if (value !== undefined) append(text.slice(start, valueStart) + value);
    else if (!edits.has(name)) append(text.slice(start, end));
  }
  for (const [name, value] of edits) {
    if (value !== undefined && !members.some((member) => member.name === name)) append(`"${name}":${value}`);
  }
  return `{${edited}}`;
}

/** Sets one member of `text`, whose parsed form is `parsed`. Adding one needs no scan. */
export function withMember(text: string, parsed: JsonObject, name: string, value: string): string {
  if (name in parsed || !text.includes('"'))
    return editMembers(text, topLevelMembers(text), new Map([[name, value]]));
  return `${text.slice(0, text.lastIndexOf('}'))},"${name}":${value}}`;
}
