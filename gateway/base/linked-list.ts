export interface ListNode<T> {
  readonly item: T;
  older: ListNode<T> | undefined;
  newer: ListNode<T> | undefined;
}

/**
 * Items that come and go with each request, oldest first. A Set would do, but each table that it outgrows
 * points to the next, and keeps its items. V8's young collections then copy every request that was ever in it.
 */
export class LinkedList<T> {
  size = 0;
  #oldest: ListNode<T> | undefined;
  #newest: ListNode<T> | undefined;

  add(item: T): ListNode<T> {
    const node = { item, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = node;
    else this.#oldest = node;
    this.#newest = node;
    this.size++;
    return node;
  }

  /** Has no effect the second time. */
  remove(node: ListNode<T>): void {
    const { older, newer } = node;
    if (!older && this.#oldest !== node) return;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    node.older = node.newer = undefined;
    this.size--;
  }

  /** Nothing may be removed until the loop has ended. Copy it first if something could be. */
  *[Symbol.iterator](): Iterator<T> {
    for (let node = this.#oldest; node; node = node.newer) yield node.item;
  }
}
