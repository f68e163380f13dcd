import type { Logger } from 'pino';

const MAX_BACKOFF_MS = 5000;

/**
 * Runs a pass over current state whenever asked: never two at once, one for many requests,
 * and again after a growing pause if it throws.
 */
export class WorkLoop {
  readonly #pass: () => Promise<void>;
  readonly #log: Logger;
  readonly #task: string;
  #timer: NodeJS.Timeout | undefined;
  #dueMs = Number.POSITIVE_INFINITY;
  #running: Promise<void> | undefined;
  #failures = 0;
  #lastCause: string | undefined;
  #stopped = false;

  /** `task` completes the sentence "could not ...". */
  constructor(task: string, log: Logger, pass: () => Promise<void>) {
    this.#task = task;
    this.#log = log;
    this.#pass = pass;
  }

  /** Asks for a pass within `delayMs`. */
  request(delayMs = 0): void {
    const dueMs = performance.now() + delayMs;
    if (dueMs >= this.#dueMs) return;
    this.#dueMs = dueMs;
    this.#arm();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#running;
  }

  #arm(): void {
    clearTimeout(this.#timer);
    if (this.#running || this.#stopped || this.#dueMs === Number.POSITIVE_INFINITY) return;
    this.#timer = setTimeout(() => this.#run(), Math.max(0, this.#dueMs - performance.now()));
  }

  #run(): void {
    this.#dueMs = Number.POSITIVE_INFINITY;
    // Deferred, so that a pass that calls request() already finds itself running.
    this.#running = Promise.resolve()
      .then(this.#pass)
      .then(
        () => {
          if (this.#failures > 0) this.#log.info(`able to ${this.#task} again`);
          this.#failures = 0;
          this.#lastCause = undefined;
        },
        ({ message }: Error) => {
          if (message !== this.#lastCause)
            this.#log.warn({ cause: message }, `could not ${this.#task}; retrying`);
          this.#lastCause = message;
          this.request(Math.min(50 * 2 ** this.#failures++, MAX_BACKOFF_MS));
        },
      )
      .finally(() => {
        this.#running = undefined;
        this.#arm();
      });
  }
}
