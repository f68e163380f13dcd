import { hash } from 'node:crypto';
import type { z } from 'zod';
import { objectName } from '../../crds/schema/fields.ts';

/** Leaves room for a suffix within the 63 characters of a label. */
const MAX_SLUG_LENGTH = 54;

/** Hands out valid, distinct names of one kind. */
export class Names {
  readonly #taken = new Set<string>();
  readonly #fallback: string;
  readonly #usable: (name: string) => boolean;

  constructor(fallback: string, rule: z.ZodType = objectName, reserved = (_name: string) => false) {
    this.#fallback = fallback;
    this.#usable = (name) => rule.safeParse(name).success && !reserved(name) && !this.#taken.has(name);
  }

  /** Ids that are already valid go first, so that another's new name never displaces one. */
  assign<T>(items: readonly T[], idOf: (item: T) => string): Map<T, string> {
    const kept = items.map((item) => (this.#usable(idOf(item)) ? this.take(idOf(item)) : undefined));
    return new Map(items.map((item, index) => [item, kept[index] ?? this.take(idOf(item))]));
  }

  take(id: string): string {
    const base = slug(id) || this.#fallback;
    let name = this.#usable(id) ? id : base;
    // A hash and not a count: usage belongs to a name, which should not move when the file is reordered.
    for (let round = 0; !this.#usable(name); round++)
      name = `${base}-${hash('sha256', `${round} ${id}`).slice(0, 6)}`;
    this.#taken.add(name);
    return name;
  }
}

export const slug = (id: string): string =>
  id
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, MAX_SLUG_LENGTH)
    .replace(/^-|-$/g, '');
