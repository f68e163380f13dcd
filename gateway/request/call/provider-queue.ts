import type { ProviderEntry } from '../../../crds/snapshot.ts';
import { GatewayError } from '../../base/errors.ts';
import type { ClientConnection } from '../relay/client-connection.ts';

type Limits = Pick<ProviderEntry, 'name' | 'queue' | 'timeoutMs'>;

interface Waiter {
  timer?: NodeJS.Timeout;
  resolve(refusal: GatewayError | undefined): void;
}

/** Bounds the calls to one provider. First come, first served. */
export class ProviderQueue {
  #limits: Limits;
  #active = 0;
  #drops = 0;
  readonly #queued = new Set<Waiter>();
  /** Those who found the queue full, and wait for room in it. */
  readonly #outside = new Set<Waiter>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get load(): { active: number; waiting: number; dropped: number } {
    return { active: this.#active, waiting: this.#queued.size + this.#outside.size, dropped: this.#drops };
  }

  configure(limits: Limits): void {
    this.#limits = limits;
    this.#advance();
  }

  /** Gives a refusal, or else a place, which the caller must `leave()`. */
  enter(
    client: Pick<ClientConnection, 'whenCancelled'>,
  ): Promise<GatewayError | undefined> | GatewayError | undefined {
    const { concurrency, size, dropExcess, maxWaitMs } = this.#limits.queue;
    if (this.#active < concurrency) {
      this.#active++;
      return undefined;
    }
    const full = this.#queued.size >= size;
    if (full && dropExcess) return this.#dropped('is full');
    return new Promise((resolve) => {
      const waiter: Waiter = { resolve };
      if (full) this.#wait(waiter, this.#outside, maxWaitMs, 'stayed full');
      else this.#enqueue(waiter);
      client.whenCancelled((reason) => this.#turnAway(waiter, reason));
    });
  }

  leave(): void {
    this.#active--;
    this.#advance();
  }

  #advance(): void {
    const { concurrency, size } = this.#limits.queue;
    for (;;) {
      const [first] = this.#queued.size > 0 ? this.#queued : this.#outside;
      if (!first || this.#active >= concurrency) break;
      this.#remove(first);
      this.#active++;
      first.resolve(undefined);
    }
    for (const waiter of this.#outside) {
      if (this.#queued.size >= size) break;
      this.#remove(waiter);
      this.#enqueue(waiter);
    }
  }

  #enqueue(waiter: Waiter): void {
    this.#wait(waiter, this.#queued, this.#limits.timeoutMs, 'did not move in time');
  }

  #wait(waiter: Waiter, line: Set<Waiter>, timeoutMs: number, problem: string): void {
    line.add(waiter);
    waiter.timer = setTimeout(() => this.#turnAway(waiter, this.#dropped(problem)), timeoutMs);
  }

  #turnAway(waiter: Waiter, reason: GatewayError): void {
    if (!this.#remove(waiter)) return;
    waiter.resolve(reason);
    this.#advance();
  }

  #remove(waiter: Waiter): boolean {
    clearTimeout(waiter.timer);
    return this.#queued.delete(waiter) || this.#outside.delete(waiter);
  }

  #dropped(problem: string): GatewayError {
    this.#drops++;
    const message = `Request dropped: the queue of provider "${this.#limits.name}" ${problem}.`;
    return new GatewayError(503, 'request_dropped', message, { retryAfterMs: 1000 });
  }
}

/** Queues outlive snapshots, so that a reload does not forget the calls in progress. */
export class ProviderQueues {
  readonly #queues = new Map<string, ProviderQueue>();

  configure(providers: readonly Limits[]): void {
    for (const provider of providers) this.of(provider).configure(provider);
  }

  of(provider: Limits): ProviderQueue {
    let queue = this.#queues.get(provider.name);
    if (!queue) {
      queue = new ProviderQueue(provider);
      this.#queues.set(provider.name, queue);
    }
    return queue;
  }
}
