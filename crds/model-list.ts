import { RE2JS } from '@bufbuild/re2';
import { compilePattern } from './pattern.ts';

const REGEX_PREFIX = 'regex:';

/** Why an entry cannot be used, if it is a `regex:` that does not compile. */
export function modelPatternError(entry: string): string | undefined {
  if (!entry.startsWith(REGEX_PREFIX)) return undefined;
  try {
    compileEntry(entry);
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

const compileEntry = (entry: string) =>
  compilePattern(entry.slice(REGEX_PREFIX.length), RE2JS.CASE_INSENSITIVE);

/**
 * Model names, `*` and `regex:` entries. Case is ignored, as it is by several providers:
 * otherwise `GPT-4o` would get round a block or a Budget on `gpt-4o`.
 */
export class ModelList {
  /** The entries that are plain names. */
  readonly names: readonly string[];
  readonly #all: boolean;
  readonly #lowerNames: ReadonlySet<string>;
  readonly #patterns: readonly RE2JS[];

  constructor(entries: readonly string[]) {
    this.#all = entries.includes('*');
    this.names = entries.filter((entry) => entry !== '*' && !entry.startsWith(REGEX_PREFIX));
    this.#lowerNames = new Set(this.names.map((name) => name.toLowerCase()));
    this.#patterns = entries.filter((entry) => entry.startsWith(REGEX_PREFIX)).map(compileEntry);
  }

  has(model: string): boolean {
    return this.#all || this.spellsOut(model) || this.#patterns.some((pattern) => pattern.testExact(model));
  }

  spellsOut(model: string): boolean {
    return this.#lowerNames.size > 0 && this.#lowerNames.has(model.toLowerCase());
  }
}
