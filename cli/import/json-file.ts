import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import { InputError, unreadable, type YamlDocument } from '../../gateway/config/yaml-file.ts';

export interface JsonFile extends YamlDocument {
  /** Where a field starts, or the nearest thing around it that exists. */
  offsetOf(path: FieldPath): number;
}

const MAX_DEPTH = 100;
const SPACE = /[ \t\n]*/y;
const STRING_START = /"(?:[ !#-[\]-\uffff]+|\\["\\/bfnrt]|\\u[0-9A-Fa-f]{4})*/y;
const SCALAR = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?)(?![\w.])/y;

export async function readJsonFile(path: string): Promise<JsonFile> {
  // As a stream, since a plain read of a pipe fails while its writer is still at work.
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((error) => {
    throw unreadable(path, error);
  });
  return parseJsonFile(bytes, path === '-' ? '<stdin>' : path);
}

export function parseJsonFile(bytes: Buffer, name: string): JsonFile {
  const text = decode(bytes, name);
  const at = (offset: number) => {
    const lines = text.slice(0, offset).split('\n');
    return `${name}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
  };
  const { offsets } = new Scanner(text, at);
  const offsetOf = (field: FieldPath): number =>
    offsets.get(JSON.stringify(field)) ?? (field.length > 0 ? offsetOf(field.slice(0, -1)) : 0);
  return { value: JSON.parse(text), offsetOf, locate: (field) => at(offsetOf(field)) };
}

function decode(bytes: Buffer, name: string): string {
  // JSON starts with ASCII, so a zero byte gives UTF-16 away even without a byte-order mark.
  const start = bytes.toString('hex', 0, 2);
  const encoding = /^(fffe|..00)/.test(start) ? 'utf-16le' : /^(feff|00)/.test(start) ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  const fault = text.indexOf(encoding === 'utf-8' && !isUtf8(bytes) ? '\ufffd' : '\0');
  if (fault < 0) return text.replace(/^\ufeff+|\cZ$/g, '');
  const line = text.slice(0, fault).split('\n').length;
  throw new InputError([`${name}:${line}: This is not UTF-8 or UTF-16 text. Save the file as UTF-8.`]);
}

/** Checks the syntax ahead of JSON.parse, whose errors often have no position and quote text that may be a key. */
class Scanner {
  readonly offsets = new Map<string, number>();
  readonly #text: string;
  readonly #at: (offset: number) => string;
  #offset = 0;

  constructor(text: string, at: (offset: number) => string) {
    this.#text = text;
    this.#at = at;
    this.#value([]);
    if (this.#peek() !== undefined) this.#fail('Remove what follows the last bracket.');
  }

  #value(path: FieldPath): void {
    if (path.length > MAX_DEPTH) this.#fail(`It is nested more than ${MAX_DEPTH} deep.`);
    const next = this.#peek();
    if (next === '{') this.#items('}', () => this.#field(path));
    else if (next === '[')
      this.#items(']', (index) => this.#value(this.#mark([...path, index], this.#offset)));
    else if (next === '"') this.#string();
    else if (!this.#match(SCALAR)) this.#fail('Write a value here. Text needs straight double quotes.');
  }

  #items(closing: string, item: (index: number) => void): void {
    this.#offset++;
    for (let index = 0; this.#peek() !== closing; index++) {
      if (index > 0) {
        if (this.#peek() !== ',') this.#fail(`Write "," or "${closing}" before this.`);
        const comma = this.#offset++;
        if (this.#peek() === closing) this.#fail('Remove the comma after the last item.', comma);
      }
      item(index);
    }
    this.#offset++;
  }

  #field(path: FieldPath): void {
    const start = this.#offset;
    if (this.#peek() !== '"') this.#fail("Write a field's name in straight double quotes.");
    const field = this.#mark([...path, JSON.parse(this.#string()) as string], start);
    if (this.#peek() !== ':') this.#fail('Write ":" after the name.');
    this.#offset++;
    this.#value(field);
  }

  #mark(path: FieldPath, offset: number): FieldPath {
    const id = JSON.stringify(path);
    // Go merges the two and JavaScript keeps the last, which could lose a limit.
    if (this.offsets.has(id)) this.#fail('This field appears twice. Remove one.', offset);
    this.offsets.set(id, offset);
    return path;
  }

  #string(): string {
    const body = this.#match(STRING_START);
    const next = this.#text[this.#offset];
    if (next === '\\') this.#fail('Write a backslash as \\\\.');
    if (next !== '"') this.#fail('Close the quotes, or write a line break as \\n and a tab as \\t.');
    this.#offset++;
    return `${body}"`;
  }

  #peek(): string | undefined {
    this.#match(SPACE);
    return this.#text[this.#offset];
  }

  #match(pattern: RegExp): string {
    pattern.lastIndex = this.#offset;
    const found = pattern.exec(this.#text)?.[0] ?? '';
    this.#offset += found.length;
    return found;
  }

  #fail(advice: string, offset = this.#offset): never {
    const rest = this.#text.slice(offset, offset + 2);
    const cause =
      rest === ''
        ? 'The file ends too early.'
        : /^(\/[/*]|#)/.test(rest)
          ? 'JSON has no comments. Remove this one.'
          : /^[^\S \t\n]/.test(rest)
            ? 'This is a special space, as from a web page. Type a plain one.'
            : advice;
    throw new InputError([`${this.#at(offset)}: Not valid JSON. ${cause}`]);
  }
}
