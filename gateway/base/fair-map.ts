/**
 * A cache that several owners fill. Past `capacity` it forgets the oldest entry of an owner who has more than
 * an equal share, so that one who floods it pushes out only their own.
 */
export class FairMap<V> {
  readonly #capacity: number;
  readonly #entries = new Map<string, { value: V; owner: string }>();
  /** Oldest first. */
  readonly #idsByOwner = new Map<string, Set<string>>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(id: string): V | undefined {
    return this.#entries.get(id)?.value;
  }

  set(id: string, value: V, owner: string): void {
    this.#delete(id);
    this.#entries.set(id, { value, owner });
    const own = (this.#idsByOwner.get(owner) ?? new Set<string>()).add(id);
    this.#idsByOwner.set(owner, own);
    if (this.#entries.size <= this.#capacity) return;
    const share = this.#capacity / this.#idsByOwner.size;
    const [oldest] = own.size > share ? own : this.#idsOfOwnerAbove(share);
    if (oldest !== undefined) this.#delete(oldest);
  }

  /** An entry that a second owner uses is nobody's, so that the first cannot push it out. */
  obtain(id: string, owner: string, create: () => V): V {
    const entry = this.#entries.get(id);
    const value = entry ? entry.value : create();
    if (!entry) this.set(id, value, owner);
    else if (entry.owner !== owner && entry.owner !== '') this.set(id, value, '');
    return value;
  }

  *values(): Iterable<V> {
    for (const { value } of this.#entries.values()) yield value;
  }

  #idsOfOwnerAbove(share: number): Iterable<string> {
    for (const ids of this.#idsByOwner.values()) if (ids.size > share) return ids;
    return [];
  }

  #delete(id: string): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    this.#entries.delete(id);
    const ids = this.#idsByOwner.get(entry.owner);
    ids?.delete(id);
    if (ids?.size === 0) this.#idsByOwner.delete(entry.owner);
  }
}
