import type { ServerResponse } from 'node:http';
import { SHUTTING_DOWN } from './errors.ts';
import type { ClientConnection } from './relay/client-connection.ts';

/** The requests that a shutdown has to wait for: until each is settled, and its last byte has left. */
export class InFlight {
  readonly #clients = new Set<ClientConnection>();
  #onIdle: (() => void)[] = [];

  get size(): number {
    return this.#clients.size;
  }

  track(client: ClientConnection, response: ServerResponse, handled: Promise<void>): void {
    this.#clients.add(client);
    let pending = 2;
    const done = () => {
      if (--pending > 0) return;
      this.#clients.delete(client);
      if (this.#clients.size === 0) for (const resolve of this.#onIdle.splice(0)) resolve();
    };
    response.once('close', done);
    handled.then(done, () => {
      // Even the error could not be sent.
      client.destroy();
      done();
    });
  }

  idle(): Promise<void> {
    return this.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  closeConnectionsAfterReply(): void {
    for (const client of this.#clients) client.closeAfterReply();
  }

  /** Each gets an error that it can retry, and is charged for what it used. */
  cancelAll(): void {
    for (const client of this.#clients) client.cancel(SHUTTING_DOWN);
  }
}
