/** A queue in which owners take turns, so that one who adds much does not hold up one who adds little. */
export class FairQueue<T> {
  /** In the order of their turns. */
  readonly #lines = new Map<string, T[]>();

  get isEmpty(): boolean {
    return this.#lines.size === 0;
  }

  add(owner: string, item: T): void {
    const line = this.#lines.get(owner);
    if (line) line.push(item);
    else this.#lines.set(owner, [item]);
  }

  /** `last` has just had a turn, and goes behind whoever has come since. */
  next(last?: string): { owner: string; item: T } | undefined {
    const again = last !== undefined && this.#lines.get(last);
    if (again && this.#lines.delete(last)) this.#lines.set(last, again);
    for (const [owner, line] of this.#lines) {
      if (line.length === 1) this.#lines.delete(owner);
      return { owner, item: line.shift() as T };
    }
    return undefined;
  }
}
