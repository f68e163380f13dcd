import { isObject, type JsonObject } from '../../base/json-text.ts';

/** What a field's name says about its value, in any protocol. A name that is not known here is not trusted. */

type Role =
  /** A string in it is the client's own text or label. An object in it is looked into. */
  | 'text'
  /** May be the client's own JSON, which only the model reads. `isClientData` decides. */
  | 'data'
  | 'file'
  | 'container'
  | 'conversation'
  | 'cache'
  | 'response'
  /** The id of a video, a batch or a spoken answer, which has no one shape at compatible servers. */
  | 'made'
  | 'id'
  | 'model'
  | 'type'
  | 'unknown';

export interface Field {
  /** In lower case and without separators: Google takes two spellings, and Go's parser ignores case. */
  name: string;
  role: Role;
}

const words = (text: string) => new Set(text.split(/\s+/));

const TEXT =
  words(`text content prompt negativeprompt instructions system suffix description title label context
  thinking reasoning reasoningcontent refusal summary transcript citedtext quote query queries message error result
  code command commands stdout stderr logs diff path pattern keys lines stop stopsequences enum required data role
  filename namespace serverlabel allowedtools user userid safetyidentifier promptcachekey customid
  callid toolcallid tooluseid`);
const ALWAYS_DATA = words(`inputexamples responseschema responsejsonschema parametersjsonschema logitbias`);
const ROOT_DATA =
  words(`metadata clientmetadata requestmetadata labels documents chattemplatekwargs guidedjson
  guidedchoice structuredoutputs responseformat`);
const FUNCTION_DATA =
  words(`parameters inputschema outputschema schema arguments parsedarguments args partialargs
  response`);
const OTHER_DATA = words('input output json headers env attributes filters');

const FUNCTION_TYPES = /^(function|custom|json_schema|tool_search|mcp)(_call)?$/;
const FUNCTION_HOLDERS = words('function functioncall functionresponse toolcall toolresponse jsonschema');
const NAMED_HOLDERS = words('tools functions functiondeclarations toolspec');

const WHOLE_NAMES = new Map<string, Role>([
  ...[...TEXT].map((name) => [name, 'text'] as const),
  ...[...ALWAYS_DATA, ...ROOT_DATA, ...FUNCTION_DATA, ...OTHER_DATA].map((name) => [name, 'data'] as const),
  ['conversation', 'conversation'],
  ['conversationid', 'conversation'],
  ['cachedcontent', 'cache'],
  ['type', 'type'],
]);
const LAST_WORDS: [Role, string][] = [
  ['file', 'fileid fileids'],
  ['container', 'container containerid containerids'],
  ['response', 'responseid responseids'],
  ['made', 'videoid videoids batchid batchids audioid audioids'],
  ['model', 'model models modelid modelname'],
  ['id', 'id ids'],
  ['text', 'name names'],
];
/** By their last letter, so that a name is compared with few. */
const ENDINGS = Map.groupBy(
  LAST_WORDS.flatMap(([role, endings]) => endings.split(' ').map((ending) => ({ role, ending }))),
  ({ ending }) => ending.at(-1),
);

const MAX_REMEMBERED = 2000;
/** All of a name that says anything, so that a long one takes no longer. */
const TAIL_LENGTH = 40;
const fields = new Map<string, Field>();

export function fieldOf(key: string): Field {
  let field = fields.get(key);
  if (field) return field;
  field = describe(key.slice(-TAIL_LENGTH));
  if (fields.size < MAX_REMEMBERED && key.length <= TAIL_LENGTH) fields.set(key, field);
  return field;
}

/** So that one request's made-up names do not keep the next one's from being remembered. */
export function forgetRareFields(): void {
  if (fields.size >= MAX_REMEMBERED) fields.clear();
}

const isSeparator = (character: string | undefined) => character === '_' || character === '-';

function describe(key: string): Field {
  // Go's parser also takes the long s for an s, and the Kelvin sign for a k.
  const lower = (key.includes('\u017f') ? key.toUpperCase() : key).toLowerCase();
  const name = lower.replace(/[-_]/g, '');
  const role =
    WHOLE_NAMES.get(name) ??
    ENDINGS.get(name.at(-1))?.find(({ ending }) => name.endsWith(ending) && endsInWords(key, ending.length))
      ?.role;
  return { name, role: role ?? 'unknown' };
}

/** Whether a word begins this many letters from the end: `source_file_id` names a file, and `profile_id` does not. */
function endsInWords(key: string, letters: number): boolean {
  let at = key.length;
  for (let left = letters; left > 0 && at > 0; ) if (!isSeparator(key[--at])) left--;
  const [before = '_', first = ''] = [key[at - 1], key[at]];
  return isSeparator(before) || (first < 'a' && (before >= 'a' || before < 'A'));
}

/** What the `id` of an object is, by the field that holds the object, as in `container: {id}`. */
export function idUnder(outer: Field): Field {
  if (['container', 'conversation', 'file'].includes(outer.role)) return outer;
  return fieldOf(['video', 'batch', 'audio'].includes(outer.name) ? `${outer.name}_id` : 'id');
}

/** The name under which a field's value stands. It is empty only for the root. */
export function holderOf({ name }: Field, outerHolder: string): string {
  if (outerHolder === 'variables') return 'variable';
  return name === '' || (name === 'variables' && outerHolder !== 'prompt') ? 'other' : name;
}

/**
 * Whether a field holds a schema, a call's arguments, a tool's result or the like. That goes by what holds it, since
 * a tool that Weir has never seen may have `parameters` that the provider acts on. `holder` is empty for the root.
 */
export function isClientData(
  { name, role }: Field,
  value: unknown,
  object: JsonObject,
  holder: string,
): boolean {
  // A prompt's variables have the client's names, and may be files.
  if (typeof value !== 'object' || holder === 'variables') return false;
  const { type } = object;
  const isResult =
    object.role === 'tool' || type === 'function_call_output' || type === 'custom_tool_call_output';
  // The provider's own parts come in a list, or have a type.
  if (isResult && (name === 'output' || name === 'content')) return isObject(value) && !('type' in value);
  if (role !== 'data') return name === 'data' && holder === 'document';
  if (ALWAYS_DATA.has(name)) return true;
  if (ROOT_DATA.has(name)) return holder === '' || (name === 'metadata' && 'role' in object);
  if (FUNCTION_DATA.has(name))
    return typeof type === 'string'
      ? FUNCTION_TYPES.test(type)
      : FUNCTION_HOLDERS.has(holder) || (typeof object.name === 'string' && NAMED_HOLDERS.has(holder));
  if (name === 'input')
    return holder === 'tooluse' || (typeof type === 'string' && type.endsWith('tool_use'));
  if (name === 'json') return holder === 'content' && type === undefined;
  if (name === 'attributes') return holder === 'results';
  if (name === 'env') return type === 'exec';
  return name === 'headers' ? type === 'mcp' : name === 'filters' && type === 'file_search';
}
