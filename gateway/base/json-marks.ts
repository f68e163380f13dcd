const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_BRACE, OPEN_BRACKET, SPACE] = [
  0x22, 0x5c, 0x2c, 0x3a, 0x7b, 0x5b, 0x20,
];
/** Most strings end within this, sooner than a search could start. */
const NEAR_BYTES = 32;

const isMark = (byte: number | undefined) =>
  byte === COMMA || byte === COLON || byte === OPEN_BRACE || byte === OPEN_BRACKET;

/**
 * Counts the commas, colons and openings in JSON, which is what its cost grows with. It stops past `most`. A string
 * that may itself be JSON, as a tool call's arguments are, is counted too.
 */
export function countMarks(json: Buffer, most: number): number {
  let marks = 0;
  for (let at = 0; at < json.length && marks <= most; at++) {
    if (json[at] !== QUOTE) {
      if (isMark(json[at])) marks++;
      continue;
    }
    const end = stringEnd(json, at + 1);
    if (mayBeJson(json, at + 1))
      for (; at < end; at++)
        if (isMark(json[at]) || (json[at] === BACKSLASH && json[at + 1] === 0x75)) marks++;
    at = end;
  }
  return marks;
}

/** White space, or an escape, could stand before an opening or for one. */
function mayBeJson(json: Buffer, from: number): boolean {
  let at = from;
  while (
    json[at] === SPACE ||
    (json[at] === BACKSLASH && 'nrt'.includes(String.fromCharCode(json[at + 1] ?? 0)))
  )
    at += json[at] === SPACE ? 1 : 2;
  return (
    json[at] === OPEN_BRACE ||
    json[at] === OPEN_BRACKET ||
    (json[at] === BACKSLASH && json.toString('latin1', at, at + 4) === '\\u00')
  );
}

function stringEnd(json: Buffer, from: number): number {
  for (let at = from; at < json.length; ) {
    for (const far = at + NEAR_BYTES; at < far; at++) {
      if (json[at] === QUOTE) return at;
      if (json[at] === BACKSLASH) at++;
    }
    const quote = json.indexOf(QUOTE, at);
    if (quote === -1) break;
    let backslashes = 0;
    while (json[quote - 1 - backslashes] === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return quote;
    at = quote + 1;
  }
  return json.length;
}
