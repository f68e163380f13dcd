import type { Server } from 'node:http';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.ts';
import type { BodyMemory } from '../request/services.ts';

const TICK_MS = 50;
/** One stall, as from a reload or a large body, is no overload. */
const LATE_TICKS = 3;
/** In `maxDelay`s: how long new connections may keep waiting before that counts as overload. A burst clears sooner. */
const BACKLOG_GRACE = 20;
const SHARE = { cut: 0.7, step: 0.01, least: 0.01 };
const WARN_EVERY_MS = 10_000;

/** Refuses requests at the door while there is no memory or no CPU time for them, so that the rest stay quick. */
export class Overload implements BodyMemory {
  refused = 0;
  readonly #limits: Settings['overload'];
  readonly #maxBytes: number;
  readonly #log: Logger;
  #bytes = 0;
  /** Of arriving requests, how many are let in. */
  #share = 1;
  #credit = 0;
  #backlogSinceMs: number | undefined;
  #warnedMs = Number.NEGATIVE_INFINITY;

  constructor(limits: Settings['overload'], log: Logger) {
    this.#limits = limits;
    this.#maxBytes = limits.maxBodyMegabytesInFlight * 2 ** 20;
    this.#log = log;
  }

  admits(inFlight: number, declaredBytes: number): boolean {
    if (inFlight >= this.#limits.maxRequestsInFlight) return this.#refuse('maxRequestsInFlight');
    if (this.#bytes > 0 && this.#bytes + declaredBytes > this.#maxBytes)
      return this.#refuse('maxBodyMegabytesInFlight');
    this.#credit += this.#share;
    if (this.#credit < 1) return this.#refuse('maxDelay');
    this.#credit--;
    return true;
  }

  /** Bodies count as they arrive, not as they are announced. One that is alone always fits. */
  take(bytes: number, takenAlready: number): boolean {
    if (this.#bytes > takenAlready && this.#bytes + bytes > this.#maxBytes)
      return this.#refuse('maxBodyMegabytesInFlight');
    this.#bytes += bytes;
    return true;
  }

  release(bytes: number): void {
    this.#bytes -= bytes;
  }

  /** Lowers the share while timers run late or connections wait, and raises it again after. */
  watch(server: Server): void {
    const { maxDelay } = this.#limits;
    let [dueMs, lateTicks] = [performance.now() + TICK_MS, 0];
    setInterval(() => {
      const nowMs = performance.now();
      const backlogged =
        nowMs - (this.#backlogSinceMs ?? nowMs) > maxDelay * (this.#share < 1 ? 1 : BACKLOG_GRACE);
      lateTicks = nowMs - dueMs > maxDelay ? lateTicks + 1 : 0;
      dueMs = nowMs + TICK_MS;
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

  #refuse(limit: keyof Settings['overload']): false {
    this.refused++;
    if (performance.now() - this.#warnedMs > WARN_EVERY_MS) {
      this.#warnedMs = performance.now();
      this.#log.warn({ limit, refused: this.refused }, 'overloaded; refusing requests');
    }
    return false;
  }
}
