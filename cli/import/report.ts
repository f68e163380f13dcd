import type { z } from 'zod';
import {
  type FieldPath,
  type FieldProblem,
  formatProblem,
  parseFields,
} from '../../crds/schema/parse-fields.ts';
import { isObject } from '../../gateway/base/json-text.ts';
import { describeAt, InputError } from '../../gateway/config/yaml-file.ts';
import type { JsonFile } from './json-file.ts';
import { Value } from './schema-parts.ts';
import { unreadReason } from './unread-fields.ts';

const SECRET_FIELD = /^(value|client_secret|access_key|secret_key|session_token|auth_credentials)$/;
/** A short word is a placeholder, such as "lm-studio", and would match innocent names. */
const REAL_SECRET = /^sk-.{4}|^[\s\S]{12}/;

/** What the user is told about the file, by field. It also knows which texts must never be shown. */
export class Report {
  readonly #file: JsonFile;
  readonly #paths = new WeakMap<object, FieldPath>();
  readonly #secrets = new Set<string>();
  readonly #secretLengths = new Set<number>();
  readonly #lost: FieldProblem[] = [];
  readonly #changed: FieldProblem[] = [];
  readonly #faults: FieldProblem[] = [];

  constructor(file: JsonFile) {
    this.#file = file;
  }

  /** Parses a part of the file, remembers where each object was, and notes the fields that were not read. */
  read<S extends z.ZodType>(schema: S, input: unknown, path: FieldPath = []): z.output<S> {
    const parsed = parseFields(schema, input, path);
    if (!parsed.ok) throw this.#error(parsed.problems);
    this.#walk(parsed.value, input, path);
    return parsed.value;
  }

  at(object: object, ...steps: FieldPath): FieldPath {
    return [...(this.#paths.get(object) ?? []), ...steps];
  }

  lost(path: FieldPath, message: string): undefined {
    this.#lost.push({ path, message });
  }

  changed(path: FieldPath, message: string): undefined {
    this.#changed.push({ path, message });
  }

  /** The import goes on to find other faults, and then prints nothing. */
  fault(path: FieldPath, message: string): undefined {
    this.#faults.push({ path, message });
  }

  stopOnFaults(): void {
    if (this.#faults.length > 0) throw this.#error(this.#faults);
  }

  holdsSecret(text: string): boolean {
    return this.#secretsIn(text).length > 0;
  }

  lines(): string[] {
    // What was left out whole needs no notes on its parts.
    const whole = new Set(this.#lost.map(({ path }) => JSON.stringify(path)));
    const section = (title: string, notes: FieldProblem[]) => {
      const shown = this.#inOrder(notes)
        .filter(({ path }) => !path.some((_, end) => whole.has(JSON.stringify(path.slice(0, end)))))
        .map((note) => `  ${this.#redact(formatProblem(note))}`);
      return shown.length > 0 ? [title, ...new Set(shown)] : [];
    };
    return [...section('Not carried over:', this.#lost), ...section('Changed:', this.#changed)];
  }

  #error(problems: FieldProblem[]): InputError {
    const lines = this.#inOrder(problems).map((problem) => this.#redact(describeAt(this.#file, problem)));
    return new InputError([...new Set(lines)]);
  }

  #inOrder(notes: FieldProblem[]): FieldProblem[] {
    return notes.toSorted((a, b) => this.#file.offsetOf(a.path) - this.#file.offsetOf(b.path));
  }

  /** Messages quote no value, but a path is made of the file's own names. */
  #redact(line: string): string {
    let shown = line;
    for (const secret of this.#secretsIn(line)) shown = shown.replaceAll(secret, '<secret>');
    return shown.replace(/\p{Cc}/gu, ' ');
  }

  /** By length, since a file may have thousands of tokens and as many names to check. */
  #secretsIn(text: string): string[] {
    const found: string[] = [];
    for (const length of this.#secretLengths) {
      for (let start = 0; start + length <= text.length; start++) {
        const part = text.slice(start, start + length);
        if (this.#secrets.has(part)) found.push(part);
      }
    }
    return found;
  }

  #walk(parsed: unknown, input: unknown, path: FieldPath): void {
    if (typeof parsed !== 'object' || parsed === null) return;
    this.#paths.set(parsed, path);
    if (parsed instanceof Value) {
      const secret = parsed.source === 'text' && SECRET_FIELD.test(String(path.at(-1)));
      if (!secret || !REAL_SECRET.test(parsed.text)) return;
      this.#secrets.add(parsed.text);
      this.#secretLengths.add(parsed.text.length);
    } else if (Array.isArray(parsed)) {
      for (const [index, item] of parsed.entries())
        this.#walk(item, Array.isArray(input) ? input[index] : undefined, [...path, index]);
    } else {
      const read = new Map<string, unknown>();
      for (const [written, given] of Object.entries(isObject(input) ? input : {})) {
        const name = [written, written.toLowerCase()].find((each) => Object.hasOwn(parsed, each));
        if (name !== undefined) read.set(name, given);
        else if (given !== null && given !== '') {
          const reason = unreadReason(path.at(-1), written, given);
          if (reason) this.lost([...path, written], reason);
        }
      }
      for (const [name, item] of Object.entries(parsed)) this.#walk(item, read.get(name), [...path, name]);
    }
  }
}
