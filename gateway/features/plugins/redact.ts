import { parseJson } from '../../base/json-text.ts';
import type { Context, PluginFactory } from './plugin.ts';

/** Takes e-mail addresses and card numbers out of requests, before a provider or the request log sees them. */

const EMAIL = /(?<![\p{L}\p{N}._%+-])[\p{L}\p{N}._%+-]{1,64}@(?:[\p{L}\p{N}-]{1,63}\.){1,8}\p{L}{2,24}/gu;
/** Unbroken, or in groups as they are printed: 4-4-4-4 and so on, or 4-6-5. */
const CARD =
  /(?<![\w+/=]|\d[.-])[2-6](?:\d{12,18}|\d{3}([ -])(?:\d{4}\1\d{4}\1\d{4}|\d{6}\1\d{4,5}))(?![\w+/=]|[.-]\d)/g;
/** These name things or prove them. An edit would break the request. */
const UNTOUCHED = /^"(model|id|\w+_id|\w+Id|signature|thought_?[sS]ignature|encrypted_content)"$/;

function passesLuhn(digits: string): boolean {
  const sum = [...digits].reverse().reduce((total, digit, index) => {
    const value = Number(digit) * (index % 2 === 1 ? 2 : 1);
    return total + (value > 9 ? value - 9 : value);
  }, 0);
  return sum % 10 === 0;
}

function endOfString(json: string, start: number): number {
  let at = start + 1;
  while (at < json.length && json[at] !== '"') at += json[at] === '\\' ? 2 : 1;
  return at + 1;
}

/** Edits string values only, so that numbers and the order of fields stay as they were written. */
function editStrings(json: string, edit: (text: string) => string): string {
  let [result, copied, field] = ['', 0, ''];
  const colon = /\s*:/y;
  for (let start = json.indexOf('"'); start >= 0; ) {
    const end = endOfString(json, start);
    const literal = json.slice(start, end);
    colon.lastIndex = end;
    if (colon.test(json)) field = literal;
    else if (!UNTOUCHED.test(field)) {
      const text: string = JSON.parse(literal);
      const edited = edit(text);
      if (edited !== text)
        [result, copied] = [result + json.slice(copied, start) + JSON.stringify(edited), end];
    }
    start = json.indexOf('"', end);
  }
  return result + json.slice(copied);
}

/**
 * Arguments and results of tools are JSON inside a string. Read as plain text, an escape would hide the
 * number after it, or be torn apart with the address after it.
 */
function editText(text: string, edit: (text: string) => string): string {
  if (!/^\s*[[{]/.test(text) || parseJson(text) === undefined) return edit(text);
  let [result, copied] = ['', 0];
  const token = /"|-?\d[\d.eE+-]*/g;
  for (let found = token.exec(text); found; found = token.exec(text)) {
    const quoted = found[0] === '"';
    if (quoted) token.lastIndex = endOfString(text, found.index);
    const value = quoted ? JSON.parse(text.slice(found.index, token.lastIndex)) : found[0];
    const edited = editText(value, edit);
    if (edited !== value)
      [result, copied] = [result + text.slice(copied, found.index) + JSON.stringify(edited), token.lastIndex];
  }
  return result + text.slice(copied);
}

const redact: PluginFactory = ({ emails = true, cards = true, ...unknown }) => {
  if (typeof emails !== 'boolean' || typeof cards !== 'boolean' || Object.keys(unknown).length > 0)
    throw new Error('Its config takes "emails" and "cards", each true or false.');

  function clean(ctx: Context, { body }: { body?: string }) {
    if (!body || body === ctx.state.get('clean')) return;
    const found = { emails: 0, cards: 0 };
    const mark = (kind: keyof typeof found, text: string) => {
      found[kind]++;
      return text;
    };
    const replace = (text: string) => {
      const rest = emails && text.includes('@') ? text.replace(EMAIL, () => mark('emails', '[email]')) : text;
      return cards
        ? rest.replace(CARD, (number) =>
            passesLuhn(number.replace(/\D/g, '')) ? mark('cards', '[card]') : number,
          )
        : rest;
    };
    let edited: string;
    try {
      edited = editStrings(body, (text) => editText(text, replace));
    } catch {
      return { refuse: { status: 400, message: 'The request body is not valid JSON.' } };
    }
    ctx.state.set('clean', edited);
    if (edited === body) return;
    ctx.log('info', `Redacted e-mail addresses: ${found.emails}. Card numbers: ${found.cards}.`);
    return { body: edited };
  }
  // The results of tools that the gateway runs join the request after `httpPre`.
  return { name: 'redact', onError: 'fail', httpPre: clean, modelPre: clean };
};

export default redact;
