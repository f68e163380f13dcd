import type { ProviderEntry } from '../../../crds/snapshot.ts';
import { GatewayError } from '../../base/errors.ts';
import type { ClientConnection } from '../relay/client-connection.ts';

/** A call cannot be taken back, so while callers share a provider, none may take this last part of its places. */
const SPARE_SHARE = 0.1;
/** How long a provider counts as shared after one caller's request has followed another's. */
const SHARED_FOR_MS = 600_000;

type Limits = Pick<ProviderEntry, 'name' | 'queue' | 'timeoutMs'>;

interface Waiter {
  line: Line;
  timer?: NodeJS.Timeout;
  resolve(refusal: GatewayError | undefined): void;
}

/** One caller's requests, in order of arrival. */
interface Line {
  caller: string;
  active: number;
  queued: Waiter[];
  /** Those who found the queue full, and wait for room in it. */
  outside: Waiter[];
}

const loadOf = ({ active, queued }: Line) => active + queued.length;

/** Bounds the calls to one provider. A free place goes to the caller that has the fewest. */
export class ProviderQueue {
  #limits: Limits;
  #active = 0;
  #queued = 0;
  #drops = 0;
  #lastCaller: string | undefined;
  #sharedUntilMs = 0;
  readonly #lines = new Map<string, Line>();
  /** Those in which someone waits. The one that was served longest ago is first. */
  readonly #waiting = new Set<Line>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get load(): { active: number; waiting: number; dropped: number } {
    const waiting = [...this.#waiting].reduce((sum, { outside }) => sum + outside.length, this.#queued);
    return { active: this.#active, waiting, dropped: this.#drops };
  }

  configure(limits: Limits): void {
    this.#limits = limits;
    this.#advance();
  }

  /** Gives a refusal, or else a place, which the caller must `leave()`. */
  enter(
    client: Pick<ClientConnection, 'whenCancelled'>,
    caller: string,
  ): Promise<GatewayError | undefined> | GatewayError | undefined {
    if (caller !== (this.#lastCaller ?? caller)) this.#sharedUntilMs = performance.now() + SHARED_FOR_MS;
    this.#lastCaller = caller;
    const line = this.#lines.get(caller) ?? { caller, active: 0, queued: [], outside: [] };
    this.#lines.set(caller, line);
    if (!this.#waiting.has(line) && this.#mayStart(line)) return void this.#start(line);

    const { size, dropExcess } = this.#limits.queue;
    const full = this.#queued >= size && !this.#makeRoomFor(line);
    if (full && dropExcess) {
      this.#forgetIfIdle(line);
      return this.#dropped('is full');
    }
    return new Promise((resolve) => {
      const waiter: Waiter = { line, resolve };
      if (full) this.#waitOutside(waiter, 'push');
      else this.#enqueue(waiter);
      this.#advance();
      client.whenCancelled((reason) => this.#turnAway(waiter, reason));
    });
  }

  leave(caller: string): void {
    const line = this.#lines.get(caller) as Line;
    line.active--;
    this.#active--;
    this.#forgetIfIdle(line);
    this.#advance();
  }

  #mayStart({ active }: Line): boolean {
    const { concurrency } = this.#limits.queue;
    const isAtShare = active >= concurrency - Math.floor(concurrency * SPARE_SHARE);
    return this.#active < concurrency && !(isAtShare && performance.now() < this.#sharedUntilMs);
  }

  #start(line: Line): void {
    line.active++;
    this.#active++;
  }

  /** In a full queue, the newest request of the caller with the most gives way to a caller with fewer. */
  #makeRoomFor(line: Line): boolean {
    if (line.outside.length > 0) return false;
    const longest = this.#least((other) => (other.queued.length > 0 ? -loadOf(other) : undefined));
    const newest = longest?.queued.at(-1);
    if (!newest || loadOf(newest.line) <= loadOf(line) + 1) return false;
    this.#remove(newest);
    if (this.#limits.queue.dropExcess) newest.resolve(this.#dropped('is full'));
    else this.#waitOutside(newest, 'unshift');
    return true;
  }

  #advance(): void {
    while (this.#waiting.size > 0 && this.#active < this.#limits.queue.concurrency) {
      const line = this.#least(({ active }) => active) as Line;
      if (!this.#mayStart(line)) break;
      const first = (line.queued[0] ?? line.outside[0]) as Waiter;
      this.#start(line);
      this.#remove(first);
      if (this.#waiting.delete(line)) this.#waiting.add(line);
      first.resolve(undefined);
    }
    while (this.#waiting.size > 0 && this.#queued < this.#limits.queue.size) {
      const first = this.#least((line) => (line.outside.length > 0 ? loadOf(line) : undefined))?.outside[0];
      if (!first) break;
      this.#remove(first);
      this.#enqueue(first);
    }
  }

  /** The first waiting line with the lowest score, among those that have one. */
  #least(scoreOf: (line: Line) => number | undefined): Line | undefined {
    let [found, least]: [Line | undefined, number] = [undefined, Number.POSITIVE_INFINITY];
    for (const line of this.#waiting) {
      const score = scoreOf(line) ?? least;
      if (score < least) [found, least] = [line, score];
    }
    return found;
  }

  #enqueue(waiter: Waiter): void {
    waiter.line.queued.push(waiter);
    this.#queued++;
    this.#wait(waiter, this.#limits.timeoutMs, 'did not move in time');
  }

  #waitOutside(waiter: Waiter, end: 'push' | 'unshift'): void {
    waiter.line.outside[end](waiter);
    this.#wait(waiter, this.#limits.queue.maxWaitMs, 'stayed full');
  }

  #wait(waiter: Waiter, timeoutMs: number, problem: string): void {
    const { line } = waiter;
    this.#lines.set(line.caller, line);
    this.#waiting.add(line);
    waiter.timer = setTimeout(() => this.#turnAway(waiter, this.#dropped(problem)), timeoutMs);
  }

  #turnAway(waiter: Waiter, reason: GatewayError): void {
    if (!this.#remove(waiter)) return;
    waiter.resolve(reason);
    this.#advance();
  }

  #remove(waiter: Waiter): boolean {
    const { line } = waiter;
    clearTimeout(waiter.timer);
    if (takeOut(line.queued, waiter)) this.#queued--;
    else if (!takeOut(line.outside, waiter)) return false;
    if (line.queued.length + line.outside.length === 0) this.#waiting.delete(line);
    this.#forgetIfIdle(line);
    return true;
  }

  #forgetIfIdle(line: Line): void {
    if (line.active === 0 && !this.#waiting.has(line)) this.#lines.delete(line.caller);
  }

  #dropped(problem: string): GatewayError {
    this.#drops++;
    const message = `Request dropped: the queue of provider "${this.#limits.name}" ${problem}.`;
    return new GatewayError(503, 'request_dropped', message, { retryAfterMs: 1000 });
  }
}

function takeOut(waiters: Waiter[], waiter: Waiter): boolean {
  const index = waiters.indexOf(waiter);
  if (index >= 0) waiters.splice(index, 1);
  return index >= 0;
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
