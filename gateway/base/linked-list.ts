export interface Place<T> {
  readonly item: T;
  older: Place<T> | undefined;
  newer: Place<T> | undefined;
}

/**
 * Items that come and go with each request, oldest first. A Set would do, but each table that it outgrows
 * points to the next, and keeps its items. V8's young collections then copy every request that was ever in it.
 */
export class Roster<T> {
  size = 0;
  #oldest: Place<T> | undefined;
  #newest: Place<T> | undefined;

  add(item: T): Place<T> {
    const place = { item, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = place;
    else this.#oldest = place;
    this.#newest = place;
    this.size++;
    return place;
  }

  /** Has no effect the second time. */
  remove(place: Place<T>): void {
    const { older, newer } = place;
    if (!older && this.#oldest !== place) return;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    place.older = place.newer = undefined;
    this.size--;
  }

  /** Nothing may be removed until the loop has ended. Copy it first if something could be. */
  *[Symbol.iterator](): Iterator<T> {
    for (let place = this.#oldest; place; place = place.newer) yield place.item;
  }
}
