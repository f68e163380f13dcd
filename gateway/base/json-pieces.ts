import { isMainThread } from 'node:worker_threads';
import { isObject, Raw, writeJson } from './json-text.ts';
import type { Payload } from './uploads/payload.ts';

const SLICE_CHARACTERS = 256 * 1024;

/** Only a worker thread is given bodies so large that a further copy matters. */
export const WRITES_IN_PIECES = !isMainThread;

/** A JSON text that refers to its long strings instead of copying them, and is encoded a slice at a time. */
export class JsonPieces implements Payload {
  readonly type = 'application/json';
  readonly #pieces: { text: string; isEscaped: boolean }[] = [];
  #short = '';

  add(json: string): void {
    if (json.length < SLICE_CHARACTERS) this.#short += json;
    if (json.length >= SLICE_CHARACTERS || this.#short.length >= SLICE_CHARACTERS) this.#flush();
    if (json.length >= SLICE_CHARACTERS) this.#pieces.push({ text: json, isEscaped: true });
  }

  /** As `writeJson` would write it. */
  addValue(value: unknown): void {
    if (value instanceof Raw) this.add(value.json);
    else if (typeof value === 'string' && value.length >= SLICE_CHARACTERS) {
      this.add('"');
      this.#flush();
      this.#pieces.push({ text: value, isEscaped: false });
      this.add('"');
    } else if (Array.isArray(value)) {
      this.add('[');
      for (const [index, item] of value.entries()) {
        if (index > 0) this.add(',');
        this.addValue(item);
      }
      this.add(']');
    } else if (isObject(value)) {
      this.add('{');
      const members = Object.entries(value).filter(([, member]) => member !== undefined);
      for (const [index, [name, member]] of members.entries()) {
        this.add(`${index > 0 ? ',' : ''}${JSON.stringify(name)}:`);
        this.addValue(member);
      }
      this.add('}');
    } else this.add(JSON.stringify(value) ?? 'null');
  }

  get length(): number {
    return this.#slices().reduce((sum, slice) => sum + Buffer.byteLength(slice), 0);
  }

  chunks(): Iterable<Buffer> {
    return this.#slices().map((slice) => Buffer.from(slice));
  }

  toString(): string {
    return [...this.#slices()].join('');
  }

  #flush(): void {
    if (this.#short) this.#pieces.push({ text: this.#short, isEscaped: true });
    this.#short = '';
  }

  *#slices(): Generator<string> {
    this.#flush();
    for (const { text, isEscaped } of this.#pieces)
      for (const slice of slicesOf(text)) yield isEscaped ? slice : JSON.stringify(slice).slice(1, -1);
  }
}

/** No slice ends inside a surrogate pair. */
export function* slicesOf(text: string): Generator<string> {
  for (let from = 0; from < text.length; ) {
    let end = from + SLICE_CHARACTERS;
    if ((text.charCodeAt(end - 1) & 0xfc00) === 0xd800) end--;
    yield text.slice(from, end);
    from = end;
  }
}

/** `writeJson` for the body of a call. */
export function writeBody(value: object): string | Payload {
  if (!WRITES_IN_PIECES) return writeJson(value);
  const pieces = new JsonPieces();
  pieces.addValue(value);
  return pieces;
}
