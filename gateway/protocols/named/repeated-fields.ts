import { badRequest } from '../../base/errors.ts';
import { stringEnd } from '../../base/json-limits.ts';
import { asObject } from '../../base/json-text.ts';
import { fieldOf, holderOf, isClientData } from './field-roles.ts';
import { kindByShape } from './id-shapes.ts';

/** Weir reads the last of two fields of one name, and a provider may read the first. */

const [QUOTE, COLON, COMMA, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [...'":,{}[]'].map(
  (character) => character.charCodeAt(0),
);

/** More than the parsed value has, if any is repeated. */
export function countFields(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = stringEnd(text, at);
    else if (code === COLON) count++;
  }
  return count;
}

/** An open object or list, beside what it was parsed to. */
interface Level {
  parsed: unknown;
  holder: string;
  isList: boolean;
  index: number;
  key: string;
  /** The names so far, and whether the value of each could name something. */
  seen?: Map<string, boolean>;
}

/** Throws a 400 for a repeated field whose earlier value could name something. The client's own JSON may have them. */
export function refuseHiddenFields(text: string, root: unknown): void {
  const levels: Level[] = [];
  /** How deep it is in the client's own JSON. */
  let dataDepth = 0;
  let wantsKey = false;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    const level = levels[levels.length - 1];
    if (code === QUOTE) {
      const open = at;
      at = stringEnd(text, at);
      if (dataDepth > 0 || !level || level.isList) continue;
      noteText(level, text.slice(open, at + 1), wantsKey);
      wantsKey = false;
    } else if (code === OPEN_BRACE || code === OPEN_BRACKET) {
      const inner = dataDepth > 0 ? undefined : enter(level, root, code === OPEN_BRACKET);
      if (inner) levels.push(inner);
      else dataDepth++;
      wantsKey = code === OPEN_BRACE;
    } else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) {
      if (dataDepth > 0) dataDepth--;
      else levels.pop();
    } else if (code === COMMA && dataDepth === 0 && level) {
      level.index++;
      wantsKey = true;
    }
  }
}

const decode = (json: string): string => (json.includes('\\') ? JSON.parse(json) : json.slice(1, -1));

function noteText(level: Level, json: string, isKey: boolean): void {
  level.seen ??= new Map();
  if (!isKey) {
    const { name, role } = fieldOf(level.key);
    const isText = (role === 'text' || role === 'data') && name !== 'role';
    // Weir writes this one itself, in each place.
    if (name === 'model' && level.holder === 'generatecontentrequest') return;
    if (!isText && (role !== 'unknown' || kindByShape(decode(json)))) level.seen.set(level.key, true);
    return;
  }
  level.key = decode(json);
  if (level.seen.get(level.key)) {
    const name = level.key.slice(0, 80);
    throw badRequest(`${name}: The field appears twice in one object. Send it once.`, name);
  }
  level.seen.set(level.key, false);
}

/** Undefined for the client's own JSON. */
function enter(outer: Level | undefined, root: unknown, isList: boolean): Level | undefined {
  const level = { parsed: root, holder: '', isList, index: 0, key: '' };
  if (!outer) return level;
  if (outer.isList) {
    level.parsed = Array.isArray(outer.parsed) ? outer.parsed[outer.index] : undefined;
    level.holder = outer.holder;
    return level;
  }
  outer.seen?.set(outer.key, true);
  const [object, field] = [asObject(outer.parsed), fieldOf(outer.key)];
  level.parsed = object[outer.key];
  level.holder = holderOf(field, outer.holder);
  return isClientData(field, level.parsed, object, outer.holder) ? undefined : level;
}
