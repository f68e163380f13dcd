import { FairQueue } from '../../base/fair-queue.ts';

const SLICE_MS = 10;

/**
 * Spreads work over turns of the event loop. A hundred bodies that are each quick to parse would otherwise stall
 * every stream, if they arrived together.
 */
export class Turns {
  readonly #waiting = new FairQueue<() => void>();
  #sliceStartMs: number | undefined;
  #last: string | undefined;

  /** Undefined if the work may start at once. */
  wait(key: string): Promise<void> | undefined {
    if (this.#sliceStartMs === undefined) return void this.#startSlice(false);
    if (this.#waiting.isEmpty && performance.now() - this.#sliceStartMs < SLICE_MS) return undefined;
    return new Promise((resolve) => this.#waiting.add(key, resolve));
  }

  #startSlice(pollsFirst: boolean): void {
    this.#sliceStartMs = performance.now();
    setImmediate(() => void this.#serve(pollsFirst));
  }

  /** A slice that began while sockets were being read ends before they are polled again. */
  async #serve(hasPolled: boolean): Promise<void> {
    this.#sliceStartMs = undefined;
    if (this.#waiting.isEmpty) return;
    this.#startSlice(true);
    if (!hasPolled) return;
    const endMs = performance.now() + SLICE_MS;
    do {
      const next = this.#waiting.next(this.#last);
      this.#last = next?.owner;
      next?.item();
      // The work runs in the promise job that this has just queued.
      await undefined;
    } while (!this.#waiting.isEmpty && performance.now() < endMs);
  }
}
