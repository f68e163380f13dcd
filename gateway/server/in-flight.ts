import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { SHUTTING_DOWN } from '../base/errors.ts';
import { LinkedList } from '../base/linked-list.ts';
import type { Exchange } from '../request/exchange.ts';

/** A busy client sends its next request within this, on the connection that it has. */
const QUIET_MS = 500;

/** The requests that a shutdown has to wait for: until each is settled, and its last byte has left. */
export class InFlight {
  /** Oldest first. */
  readonly #exchanges = new LinkedList<Exchange>();
  #onIdle: (() => void)[] = [];

  #stopping = false;
  #lastDoneMs = Number.NEGATIVE_INFINITY;

  get size(): number {
    return this.#exchanges.size;
  }

  track(exchange: Exchange, response: ServerResponse, handled: Promise<void>): void {
    const node = this.#exchanges.add(exchange);
    let pending = 2;
    const keptAlive = response.shouldKeepAlive;
    const done = () => {
      if (--pending > 0) return;
      this.#exchanges.remove(node);
      exchange.closeClaim();
      // A reply that closes its connection leaves nothing to wait for.
      if (this.#stopping && keptAlive) this.#lastDoneMs = performance.now();
      if (this.#exchanges.size === 0) for (const resolve of this.#onIdle.splice(0)) resolve();
    };
    response.once('close', done);
    handled.then(done, () => {
      // Even the error could not be sent.
      exchange.client.destroy();
      done();
    });
  }

  /** Tells the observers of the requests that are taking long. */
  reportSlow(): void {
    for (const { observer } of this.#exchanges) if (!observer.stillOpen()) return;
  }

  idle(): Promise<void> {
    return this.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  /** Idle for long enough that closing the connections cuts off no request on its way. */
  async quiet(): Promise<void> {
    for (;;) {
      await this.idle();
      const leftMs = this.#lastDoneMs + QUIET_MS - performance.now();
      if (leftMs <= 0 && this.size === 0) return;
      await sleep(Math.max(0, leftMs));
    }
  }

  closeConnectionsAfterReply(): void {
    this.#stopping = true;
    for (const { client } of this.#exchanges) client.closeAfterReply();
  }

  /** Each gets an error that it can retry, and is charged for what it used. */
  cancelAll(): void {
    for (const { client } of [...this.#exchanges]) client.cancel(SHUTTING_DOWN);
  }
}
