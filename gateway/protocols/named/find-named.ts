import { MAX_MODEL_LENGTH } from '../../../crds/schema/fields.ts';
import { badRequest } from '../../base/errors.ts';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asText, type JsonObject, parseJson } from '../../base/json-text.ts';
import type { Form } from '../../base/uploads/form.ts';
import type { StateKind } from '../../stores/owner-store.ts';
import type { InnerModel } from '../../stores/stored-object.ts';
import { DEFAULT_IMAGE_MODEL } from '../hosted-tools.ts';
import { OWN_ID_MARK } from '../openai-responses/write-reply.ts';
import type { StateRef } from '../protocol.ts';
import { type Field, fieldOf, forgetRareFields, holderOf, idUnder, isClientData } from './field-roles.ts';
import { isOpenAiFileId, kindByShape, shortCacheName, wrappedIds } from './id-shapes.ts';
import { countFields, refuseHiddenFields } from './repeated-fields.ts';

/** Finds the ids and models in a request wherever they stand, also in items and tools that Weir has never seen. */

export const MAX_REFS = 10_000;
export const MAX_INNER_MODELS = 64;
/** What is longer is encrypted content. V8 hashes very long texts by their length, so they are kept out of sets. */
export const MAX_ID_LENGTH = 512;
/** Ids and models with their repeats, and so the work for one request. A wrapped signature counts as several. */
const MAX_MENTIONS = 200_000;
const MENTIONS_PER_SIGNATURE = 10;

export interface Named {
  state: StateRef[];
  innerModels: InnerModel[];
}

interface Options {
  /** What the endpoint has read for itself, and knows more about. */
  known?: readonly StateRef[];
  /** The protocol's files are made outside Weir, so a key need not have uploaded one. */
  hasOutsideFiles?: boolean;
  /** Top-level fields that are checked in another way. */
  except?: readonly string[];
}

/** Where a value stands. */
interface Place {
  /** The top-level field. */
  field: string;
  inTool: boolean;
  /** It only picks among the request's tools. */
  inChoice: boolean;
  /** It repeats where an earlier answer found something, such as a file of a shared vector store. */
  inCitation: boolean;
}

const TOOL_HOLDERS = new Set(['tool', 'tools', 'toolconfig', 'svg']);
/** Weir writes these models itself, or they say which one gave an earlier answer. */
const SETTLED_MODEL_HOLDERS = new Set(['', 'generatecontentrequest', 'from', 'to']);
const ANY_TEXT = fieldOf('text');

export const tooManyRefs = (most: number) => badRequest(`A request may name at most ${most} stored items.`);

export function findNamed(root: JsonNode, options: Options = {}): Named {
  const finder = new Finder(options);
  finder.json(root.value, root.toText(), ANY_TEXT, '');
  return finder.named;
}

/** For fields such as `images[][file_id]`, and those whose text is JSON. */
export function findNamedInForm(form: Form, known: readonly StateRef[] = []): Named {
  const finder = new Finder({ known });
  for (const [name, value] of form) if (typeof value === 'string') finder.formField(name, value);
  return finder.named;
}

class Finder {
  readonly #options: Options;
  readonly #found: StateRef[] = [];
  readonly #models = new Map<string, InnerModel>();
  /** By id: the kinds and needs under which it is listed. */
  readonly #listed = new Map<string, string[]>();
  #fields = 0;
  #mentions = 0;

  constructor(options: Options) {
    this.#options = options;
    forgetRareFields();
    if ((options.known?.length ?? 0) > MAX_REFS) throw tooManyRefs(MAX_REFS);
    for (const ref of options.known ?? []) this.#isNew(ref);
  }

  /** Of the places that a request prefers, the last one counts. So those that were only come across go first. */
  get named(): Named {
    const { known = [] } = this.#options;
    const { prefer = [], needed = [] } = Object.groupBy(this.#found, ({ need }) =>
      need === 'prefer' ? need : 'needed',
    );
    return { state: [...prefer, ...known, ...needed], innerModels: [...this.#models.values()] };
  }

  json(value: unknown, text: string, field: Field, holder: string, place = placeAt('')): void {
    this.#fields = 0;
    this.#visit(value, field, holder, place);
    if (countFields(text) !== this.#fields) refuseHiddenFields(text, value);
  }

  formField(name: string, text: string): void {
    const steps = name.split(/[[\].]/).filter((step) => !/^\d*$/.test(step));
    const last = fieldOf(steps.at(-1) ?? '');
    const field = last.name === 'id' ? idUnder(fieldOf(steps.at(-2) ?? '')) : last;
    if (steps.length === 1 && field.role === 'model') return;
    if (fieldOf(steps[0] ?? '').name === 'metadata') return;
    const place = placeAt(name.slice(0, 80));
    place.inTool = steps.some((step) => TOOL_HOLDERS.has(fieldOf(step).name));
    const json = field.role !== 'text' && /^\s*[[{]/.test(text) ? parseJson(text, REQUEST_LIMITS) : undefined;
    if (json) this.json(json, text, field, holderOf(field, ''), place);
    else this.#text(text, field, place);
  }

  /** No deeper than the limit on a request's JSON. `holder` is the name under which `value` stands. */
  #visit(value: unknown, field: Field, holder: string, place: Place): void {
    if (typeof value === 'string') this.#text(value, field, place);
    else if (Array.isArray(value)) {
      for (const item of value) if (typeof item !== 'number') this.#visit(item, field, holder, place);
    } else if (typeof value === 'object' && value !== null)
      this.#object(value as JsonObject, field, holder, place);
  }

  #object(object: JsonObject, outer: Field, holder: string, around: Place): void {
    const { type } = object;
    const draws = type === 'image_generation' && holder !== '' && !around.inChoice;
    if (draws && !asText(object.model)) this.#model(DEFAULT_IMAGE_MODEL, around.field, true);
    const here = draws && !around.inTool ? { ...around, inTool: true } : around;
    for (const key in object) {
      this.#fields++;
      const value = object[key];
      let field = fieldOf(key);
      if (
        isClientData(field, value, object, holder) ||
        (holder === '' && this.#options.except?.includes(key))
      ) {
        this.#count(value);
        continue;
      }
      // Node 24's JSON.parse can misread a name with an escape as one with a backslash.
      if (field.role === 'unknown' && key.includes('\\'))
        throw badRequest(
          `${here.field || 'The request body'}: Write the names of fields without backslashes.`,
        );
      const place = placeOf(field, holder === '' ? placeAt(key.slice(0, 80)) : here, type);
      const inner = holderOf(field, holder);
      if (holder === 'variables') field = ANY_TEXT;
      else if (field.role === 'unknown' || field.role === 'id' || field.role === 'made')
        this.#byShape(key, place);
      if (field.role === 'model' && !place.inTool && (SETTLED_MODEL_HOLDERS.has(holder) || 'role' in object))
        field = ANY_TEXT;
      else if (field.name === 'id' && type === 'item_reference' && asText(value))
        this.#add({ id: asText(value), field: place.field, kind: 'item', need: 'own', isRead: true });
      else if (field.name === 'id') field = idUnder(outer);
      this.#visit(value, field, inner, place);
    }
  }

  #count(value: unknown): void {
    if (typeof value !== 'object' || value === null) return;
    if (Array.isArray(value)) for (const item of value) this.#count(item);
    else
      for (const key in value) {
        this.#fields++;
        this.#count((value as JsonObject)[key]);
      }
  }

  #text(id: string, { name, role }: Field, place: Place): void {
    const wrapped = wrappedIds(id, name.endsWith('id'));
    if (wrapped) {
      this.#mention(MENTIONS_PER_SIGNATURE);
      for (const each of wrapped) this.#suspect(each, 'item', place);
    }
    if (id === '' || role === 'text' || role === 'data' || role === 'type') return;
    const { field } = place;
    if (role === 'model') this.#model(id, field, place.inTool);
    else if (role === 'file') this.#file(id, place);
    else if (role === 'container') {
      // An earlier call of a tool says where it ran, and the request can do without that.
      const need = place.inTool || name === 'container' ? 'claim' : 'prefer';
      if (id !== 'auto') this.#add({ id, field, kind: 'container', need });
    } else if (role === 'cache') {
      this.#add({ id, field, kind: 'cache', need: 'claim', isRead: true });
      this.#add({ id: shortCacheName(id), field, kind: 'cache', need: 'claim' });
    } else if (role === 'response') this.#response(id, name, place);
    else if (this.#byShape(id, place)) return;
    else if (role === 'conversation') this.#suspect(id, 'conversation', place);
    else if (role === 'made' || (role === 'id' && (field === 'input' || (place.inTool && name !== 'id'))))
      this.#suspect(id, 'item', place);
  }

  #response(id: string, name: string, place: Place): void {
    // It is only compared with, and need not have been stored.
    if (name === 'comparisonresponseid') this.#suspect(id, 'item', place);
    // At the top level, an endpoint that continues a response knows of it already.
    else if (kindByShape(id) !== 'response' || fieldOf(place.field).role === 'response')
      this.#suspect(id, 'response', place);
    else this.#add({ id, field: place.field, kind: 'response', need: 'own', isRead: true });
  }

  #file(id: string, place: Place): void {
    if (this.#options.hasOutsideFiles || place.inCitation) this.#suspect(id, 'file', place);
    else this.#add({ id, field: place.field, kind: 'file', need: 'own' });
  }

  #byShape(text: string, place: Place): boolean {
    const isFile = text.length > 20 && isOpenAiFileId(text);
    const kind = isFile ? 'file' : kindByShape(text);
    if (isFile) this.#file(text, place);
    else if (kind) this.#suspect(text, kind, place);
    return kind !== undefined;
  }

  /** It may be an id or not. It is refused only if it is another key's. */
  #suspect(id: string, kind: StateKind, { field }: Place): void {
    this.#mention();
    if (id === '' || id.length > MAX_ID_LENGTH || id.includes(OWN_ID_MARK)) return;
    if (kind !== 'item' || !this.#listed.has(id)) this.#add({ id, field, kind, need: 'prefer' });
  }

  #mention(count = 1): void {
    this.#mentions += count;
    if (this.#mentions > MAX_MENTIONS)
      throw badRequest('The request has too many ids, signatures and models to check. Send fewer.');
  }

  #add(ref: StateRef): void {
    this.#mention();
    if (this.#isNew(ref) && this.#found.push(ref) + (this.#options.known?.length ?? 0) > MAX_REFS)
      throw tooManyRefs(MAX_REFS);
  }

  #isNew({ id, kind, need }: StateRef): boolean {
    if (id.length > MAX_ID_LENGTH) return true;
    const listed = this.#listed.get(id) ?? [];
    const how = `${kind} ${need}`;
    if (listed.includes(how) || (need === 'prefer' && listed.some((other) => other.startsWith(kind))))
      return false;
    this.#listed.set(id, [...listed, how]);
    return true;
  }

  #model(name: string, field: string, isTool: boolean): void {
    this.#mention();
    if (name.length > MAX_MODEL_LENGTH) {
      if (isTool)
        throw badRequest(`${field}: Write a model's name in at most ${MAX_MODEL_LENGTH} characters.`, field);
      return;
    }
    if (isTool || !this.#models.has(name)) this.#models.set(name, { name, field, isTool });
    if (this.#models.size > MAX_INNER_MODELS)
      throw badRequest(
        `${field}: A request may name at most ${MAX_INNER_MODELS} models in its tools.`,
        field,
      );
  }
}

const placeAt = (field: string): Place => ({ field, inTool: false, inChoice: false, inCitation: false });

function placeOf({ name }: Field, around: Place, type: unknown): Place {
  if (TOOL_HOLDERS.has(name)) return { ...around, inTool: true, inCitation: false };
  if (name === 'toolchoice') return { ...around, inChoice: true };
  const cites =
    name === 'annotations' || name === 'citations' || (name === 'results' && type === 'file_search_call');
  return cites && !around.inTool ? { ...around, inCitation: true } : around;
}
