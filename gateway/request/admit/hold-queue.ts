import type { Counter } from '../../ledger/ledger.ts';
import type { ClientConnection } from '../relay/client-connection.ts';

/** Another gateway's holds end without a word, so the first in line also asks again this often. */
const POLL_MS = 100;
const MAX_WAITERS = 1000;
/** A request that needs less than this share of what the first in line needs barely delays it, and may pass. */
const PASSING_SHARE = 0.01;

export interface Waiter {
  readonly counterId: string;
  readonly needed: number;
  wake(): void;
}

/** The requests of one gateway that wait for others' holds to end, in order of arrival for each counter. */
export class HoldQueue {
  readonly #lines = new Map<string, Set<Waiter>>();

  get waiting(): number {
    return [...this.#lines.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** The counter on which a newcomer must queue before it even asks. */
  lineAhead(counters: readonly Counter[], needed: (counter: Counter) => number): Counter | undefined {
    if (this.#lines.size === 0) return undefined;
    return counters.find((counter) => {
      const first = this.#first(counter.id);
      return first && needed(counter) >= first.needed * PASSING_SHARE;
    });
  }

  /** Undefined if the line is full. */
  join(counterId: string, needed: number): Waiter | undefined {
    const line = this.#lines.get(counterId) ?? new Set();
    if (line.size >= MAX_WAITERS) return undefined;
    const waiter = { counterId, needed, wake() {} };
    this.#lines.set(counterId, line.add(waiter));
    return waiter;
  }

  /** Ends when it is worth asking the ledger again, at the latest after `leftMs`. */
  turnOf(waiter: Waiter, leftMs: number, client: Pick<ClientConnection, 'whenCancelled'>): Promise<void> {
    return new Promise((resolve) => {
      const isFirst = this.#first(waiter.counterId) === waiter;
      const timer = setTimeout(resolve, isFirst ? Math.min(POLL_MS, leftMs) : leftMs);
      waiter.wake = () => {
        clearTimeout(timer);
        resolve();
      };
      client.whenCancelled(waiter.wake);
    });
  }

  leave(waiter: Waiter): void {
    const line = this.#lines.get(waiter.counterId);
    const wasFirst = this.#first(waiter.counterId) === waiter;
    line?.delete(waiter);
    if (line?.size === 0) this.#lines.delete(waiter.counterId);
    else if (wasFirst) this.#first(waiter.counterId)?.wake();
  }

  /** A hold on these counters has ended. */
  released(counters: readonly Counter[]): void {
    if (this.#lines.size > 0) for (const { id } of counters) this.#first(id)?.wake();
  }

  #first(counterId: string): Waiter | undefined {
    return this.#lines.get(counterId)?.values().next().value;
  }
}
