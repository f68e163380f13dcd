import { type FieldPath, formatPath } from '../../crds/schema/parse-fields.ts';
import { badRequest } from './errors.ts';
import { REQUEST_LIMITS } from './json-limits.ts';
import { JsonPieces, WRITES_IN_PIECES } from './json-pieces.ts';
import { childSpans, isObject, type JsonObject, minify, type Span } from './json-text.ts';
import { makeRoom } from './memory.ts';

const MAX_DEPTH = REQUEST_LIMITS.depth;
const MAX_ITEMS = 100_000;
const MIN_SPLICED_BYTES = 16 * 1024;
/** Up to here, searching the fields is cheaper than indexing them. */
const FEW_FIELDS = 32;
/** Bounds on the work for one reading. A message takes about ten places, and each level rescans its text. */
const MAX_PLACES = 500_000;
const MAX_SCANNED = { timesLength: 8, more: 4_000_000 };

/**
 * A place in a parsed JSON text. It reads with a 400 that names the field, remembers which fields were
 * never read, gives a value's exact source, and edits the text in place.
 */
export class JsonNode {
  readonly value: unknown;
  readonly #text: string;
  readonly #parent: JsonNode | undefined;
  readonly #key: string | number;
  readonly #depth: number;
  readonly #work: { places: number; scanned: number };
  #children: Map<string | number, JsonNode> | undefined;
  #spans: Span[] | undefined;
  #spansByName: Map<string | number, Span> | undefined;
  /** JSON to write instead, or null to leave it out. */
  #replacement: string | null | undefined;
  #newName: string | undefined;
  #hasEdits = false;
  #source: Buffer | undefined;

  constructor(value: unknown, text: string, parent?: JsonNode, key: string | number = '') {
    this.value = value;
    this.#text = text;
    this.#parent = parent;
    this.#key = key;
    this.#depth = parent ? parent.#depth + 1 : 0;
    if (this.#depth > MAX_DEPTH) throw badRequest(`The JSON is nested more than ${MAX_DEPTH} levels deep.`);
    this.#work = parent ? parent.#work : { places: 0, scanned: 0 };
    if (++this.#work.places > MAX_PLACES)
      throw badRequest(
        'The request has too many messages, parts and tools to translate or edit. Send fewer.',
      );
  }

  /** `source` is `text` in UTF-8. */
  static withSource(value: unknown, text: string, source: Buffer): JsonNode {
    const root = new JsonNode(value, text);
    if (source.length >= MIN_SPLICED_BYTES && !WRITES_IN_PIECES) root.#source = source;
    return root;
  }

  static parse(text: string): JsonNode {
    makeRoom(2 * text.length);
    return new JsonNode(JSON.parse(text), text);
  }

  /** The same root, with nothing read or edited. */
  fresh(): JsonNode {
    const node = new JsonNode(this.value, this.#text);
    node.#spans = this.#spans;
    node.#source = this.#source;
    return node;
  }

  get path(): string {
    const steps: FieldPath[number][] = [];
    for (let node: JsonNode = this; node.#parent; node = node.#parent) steps.unshift(node.#key);
    return formatPath(steps);
  }

  /** Null counts as absent. */
  get present(): boolean {
    return this.value !== undefined && this.value !== null;
  }

  mentions(text: string): boolean {
    // A search stops at each instance of its first character, and in JSON an underscore is rare.
    const rare = text.indexOf('_');
    return (rare <= 0 || this.#text.includes(text.slice(rare))) && this.#text.includes(text);
  }

  fail(message: string): never {
    throw badRequest(`${this.path}: ${message}`, this.path);
  }

  /** `otherName` is a second spelling that the API accepts. */
  get(name: string, otherName?: string): JsonNode {
    const object = this.#expect<JsonObject>(isObject, 'an object') ?? {};
    if (otherName === undefined || otherName === name || !Object.hasOwn(object, otherName)) {
      return this.#child(name, Object.hasOwn(object, name) ? object[name] : undefined);
    }
    const other = this.#child(otherName, object[otherName]);
    return Object.hasOwn(object, name)
      ? other.fail(`This is the same field as ${name}. Send it once.`)
      : other;
  }

  items(): JsonNode[] {
    const list = this.#expect<unknown[]>(Array.isArray, 'a list') ?? [];
    if (list.length > MAX_ITEMS) this.fail(`Write at most ${MAX_ITEMS} items.`);
    return list.map((item, index) => this.#child(index, item));
  }

  item(index: number): JsonNode {
    return this.#child(index, this.#expect<unknown[]>(Array.isArray, 'a list')?.[index]);
  }

  /** The names as the text has them, repeats included. */
  names(): string[] {
    return isObject(this.value) ? this.#childSpans().map(({ key }) => String(key)) : [];
  }

  text(): string | undefined {
    return this.#expect((value) => typeof value === 'string', 'a string');
  }

  requiredText(): string {
    return this.text() ?? this.fail('Missing. Write a string.');
  }

  number(): number | undefined {
    return this.#expect(Number.isFinite, 'a number');
  }

  integer(min: number, max = Number.MAX_SAFE_INTEGER): number | undefined {
    const value = this.#expect<number>(Number.isInteger, 'a whole number');
    if (value !== undefined && value < min) this.fail(`Write at least ${min}.`);
    if (value !== undefined && value > max) this.fail(`Write at most ${max}.`);
    return value;
  }

  boolean(): boolean | undefined {
    return this.#expect((value) => typeof value === 'boolean', 'true or false');
  }

  oneOf<const T extends string>(values: readonly T[]): T | undefined {
    return this.#expect((value) => values.includes(value as T), `one of ${values.join(', ')}`);
  }

  /** A string, or a list of them. */
  texts(): string[] | undefined {
    if (typeof this.value === 'string') return [this.value];
    return this.present ? this.items().map((item) => item.requiredText()) : undefined;
  }

  /** An object's own JSON, with any edits and without white space. All of it counts as read. */
  rawObject(): string | undefined {
    const json = this.#expect(isObject, 'an object') ? minify(this.toText()) : undefined;
    this.#children = undefined;
    return json;
  }

  /** Marks fields as read that say nothing to a model, such as the ids of earlier output. */
  ignore(...names: string[]): void {
    for (const name of names) this.get(name).#children = undefined;
  }

  /** Gives the path of a value that is left out as a whole, so that its fields are not reported one by one. */
  passOver(): string {
    this.#children = undefined;
    return this.path;
  }

  /** The fields with a value that were passed over in the objects that were looked into. */
  unread(): JsonNode[] {
    const children = this.#children;
    if (!children) return [];
    const found = [...children.values()].flatMap((child) => child.unread());
    if (!isObject(this.value)) return found;
    const skipped = Object.entries(this.value).filter(
      ([name, value]) => !children.has(name) && !isBlank(value),
    );
    return [...skipped.map(([name, value]) => new JsonNode(value, this.#text, this, name)), ...found];
  }

  set(value: unknown): void {
    this.setJson(JSON.stringify(value));
  }

  setJson(json: string): void {
    this.#replacement = json;
    this.#markParents();
  }

  rename(name: string): void {
    this.#newName = name;
    this.#markParents();
  }

  remove(): void {
    if (this.value === undefined && this.#replacement === undefined) return;
    this.#replacement = null;
    this.#markParents();
  }

  toText(): string {
    if (this.#replacement) return this.#replacement;
    if (!this.#hasEdits) {
      const span = this.#ownSpan();
      return span ? this.#text.slice(span.valueStart, span.end) : this.#text;
    }
    const pieces = this.#pieces();
    makeRoom(2 * pieces.reduce((sum, { length }) => sum + length, 0));
    return Array.isArray(this.value) ? `[${pieces.join(',')}]` : `{${pieces.join(',')}}`;
  }

  /** A root object's `toText()`. Its longest field is copied from the source's bytes, which spares encoding it again. */
  toBody(): string | Buffer | JsonPieces {
    if (WRITES_IN_PIECES) return this.addTo(new JsonPieces());
    const source = this.#source;
    if (!source) return this.toText();
    if (!this.#hasEdits) return source;
    const kept = this.#childSpans().filter(({ key }) => {
      const child = this.#children?.get(key);
      return child ? !child.#isEdited : true;
    });
    const [longest] = kept.sort((a, b) => b.end - b.start - (a.end - a.start));
    if (!longest) return this.toText();
    const pieces = this.#pieces(longest.start);
    const at = pieces.indexOf('');
    const [before, after] = [this.#text.slice(0, longest.start), this.#text.slice(longest.end)];
    return Buffer.concat([
      Buffer.from(`{${pieces.slice(0, at + 1).join(',')}`),
      source.subarray(Buffer.byteLength(before), source.length - Buffer.byteLength(after)),
      Buffer.from(`${pieces.slice(at).join(',')}}`),
    ]);
  }

  /** `toText()` without copying the text. */
  addTo(out: JsonPieces): JsonPieces {
    if (this.#replacement || !this.#hasEdits) out.add(this.toText());
    else {
      const isList = Array.isArray(this.value);
      let members = 0;
      out.add(isList ? '[' : '{');
      this.#eachMember((head, child) => {
        if (members++ > 0) out.add(',');
        out.add(head);
        child?.addTo(out);
      });
      out.add(isList ? ']' : '}');
    }
    return out;
  }

  /** The fields or items as edited. The one that starts at `blankAt` is left empty. */
  #pieces(blankAt?: number): string[] {
    const pieces: string[] = [];
    this.#eachMember((head, child) => pieces.push(child ? head + child.toText() : head), blankAt);
    return pieces;
  }

  /** `head` is all of a member that has no edits, and otherwise what stands before its value. */
  #eachMember(visit: (head: string, edited?: JsonNode) => void, blankAt?: number): void {
    for (const { key, start, valueStart, end } of this.present ? this.#childSpans() : []) {
      const child = this.#children?.get(key);
      if (child === undefined || !child.#isEdited)
        visit(start === blankAt ? '' : this.#text.slice(start, end));
      else if (child.#replacement !== null)
        visit(child.#newName ? `"${child.#newName}":` : this.#text.slice(start, valueStart), child);
    }
    for (const [key, child] of this.#children ?? []) {
      const added = child.value === undefined && child.#isEdited && child.#replacement !== null;
      if (added) visit(`${JSON.stringify(key)}:`, child);
    }
  }

  get #isEdited(): boolean {
    return this.#hasEdits || this.#replacement !== undefined || this.#newName !== undefined;
  }

  #markParents(): void {
    for (let node = this.#parent; node; node = node.#parent) node.#hasEdits = true;
  }

  #expect<T>(holds: (value: unknown) => boolean, what: string): T | undefined {
    if (!this.present) return undefined;
    return holds(this.value) ? (this.value as T) : this.fail(`Write ${what}.`);
  }

  #child(key: string | number, value: unknown): JsonNode {
    this.#children ??= new Map();
    let child = this.#children.get(key);
    if (!child) {
      child = new JsonNode(value, this.#text, this, key);
      this.#children.set(key, child);
    }
    return child;
  }

  #childSpans(): Span[] {
    if (this.#spans) return this.#spans;
    const own = this.#ownSpan();
    this.#work.scanned += own ? own.end - own.valueStart : 0;
    if (this.#work.scanned > MAX_SCANNED.timesLength * this.#text.length + MAX_SCANNED.more)
      throw badRequest('The request has too much text nested too deeply to translate or edit. Flatten it.');
    this.#spans = childSpans(this.#text, own?.valueStart);
    return this.#spans;
  }

  /** Of repeated names, the last is the one that was parsed. */
  #ownSpan(): Span | undefined {
    const parent = this.#parent;
    if (!parent) return undefined;
    const siblings = parent.#childSpans();
    if (typeof this.#key === 'number') return siblings[this.#key];
    if (siblings.length <= FEW_FIELDS) return siblings.findLast(({ key }) => key === this.#key);
    parent.#spansByName ??= new Map(siblings.map((span) => [span.key, span]));
    return parent.#spansByName.get(this.#key);
  }
}

const isBlank = (value: unknown) =>
  value === null || value === '' || (Array.isArray(value) && value.length === 0);
