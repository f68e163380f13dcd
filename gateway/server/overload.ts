import type { Server } from 'node:http';
import type { Capacity } from '../request/capacity/capacity.ts';

const TICK_MS = 50;
/** One stall, as from a reload or a large body, is no overload. */
const LATE_TICKS = 3;
/** In `maxDelay`s: how long new connections may keep waiting before that counts as overload. A burst clears sooner. */
const BACKLOG_GRACE = 20;
const SHARE = { cut: 0.7, step: 0.01, least: 0.01 };
/** What is left of a key's count of arrivals after a tick. */
const FADING = 0.95;
/** A key that sends no more than this part of the mean is no cause of the overload. */
const LIGHT = 0.25;

/** Refuses requests at the door while there is no room or no CPU time for them, so that the rest stay quick. */
export class Overload {
  readonly #maxDelayMs: number;
  readonly #capacity: Capacity;
  /** Of arriving requests, how many are let in. */
  #share = 1;
  /** By key, while the share is lowered. Strangers count as one. */
  readonly #senders = new Map<string | undefined, { arrivals: number; credit: number }>();
  #arrivals = 0;
  #backlogSinceMs: number | undefined;

  constructor(maxDelayMs: number, capacity: Capacity) {
    this.#maxDelayMs = maxDelayMs;
    this.#capacity = capacity;
  }

  admits(bodyBytes: number, keyOf: () => string | undefined): boolean {
    return (
      this.#capacity.admits(bodyBytes, keyOf) &&
      (this.#share === 1 || this.#hasTimeFor(keyOf()) || this.#capacity.refuse('maxDelay'))
    );
  }

  /** The requests that there is time for are divided equally among the keys that send them. */
  #hasTimeFor(key: string | undefined): boolean {
    const sender = this.#senders.get(key) ?? { arrivals: 0, credit: 0 };
    this.#senders.set(key, sender);
    const ofMean = (++sender.arrivals * this.#senders.size) / ++this.#arrivals;
    if (ofMean <= LIGHT) return true;
    sender.credit += Math.min(1, this.#share / ofMean);
    if (sender.credit < 1) return false;
    sender.credit--;
    return true;
  }

  #fade(): void {
    this.#arrivals *= FADING;
    for (const [key, sender] of this.#senders) {
      sender.arrivals *= FADING;
      if (sender.arrivals < 0.01) this.#senders.delete(key);
    }
  }

  /** Lowers the share while timers run late or connections wait, and raises it again after. */
  watch(server: Server): void {
    const maxDelay = this.#maxDelayMs;
    let [dueMs, lateTicks] = [performance.now() + TICK_MS, 0];
    setInterval(() => {
      const nowMs = performance.now();
      const backlogged =
        nowMs - (this.#backlogSinceMs ?? nowMs) > maxDelay * (this.#share < 1 ? 1 : BACKLOG_GRACE);
      lateTicks = nowMs - dueMs > maxDelay ? lateTicks + 1 : 0;
      dueMs = nowMs + TICK_MS;
      this.#fade();
      if (backlogged || lateTicks >= LATE_TICKS) this.#share = Math.max(SHARE.least, this.#share * SHARE.cut);
      else if (lateTicks === 0) this.#share = Math.min(1, this.#share + SHARE.step);
    }, TICK_MS).unref();

    // Node accepts one connection per turn of its loop. While every turn has one, more are waiting.
    let accepted = false;
    const endOfTurn = () => {
      if (accepted) setImmediate(endOfTurn);
      else this.#backlogSinceMs = undefined;
      accepted = false;
    };
    server.on('connection', () => {
      accepted = true;
      if (this.#backlogSinceMs !== undefined) return;
      this.#backlogSinceMs = performance.now();
      setImmediate(endOfTurn);
    });
  }
}
