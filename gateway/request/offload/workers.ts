import { extname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { GatewayError, OVERLOADED } from '../../base/errors.ts';
import { FairQueue } from '../../base/fair-queue.ts';
import { collectGarbage, MEGABYTE, type ThreadLimits } from '../../base/memory.ts';
import type { Capacity, Claim } from '../capacity/capacity.ts';
import { Channel } from './channel.ts';
import { mainFunctions, type Owner } from './owner.ts';
import type { WorkerFunctions } from './worker/main.ts';

const ENTRY = new URL(`./worker/main${extname(import.meta.url)}`, import.meta.url);
/** So that one key's work does not hold up the stream of another's large request. Each takes some 15 MB. */
const MAX_THREADS = 3;
const IDLE_MS = 30_000;
/** A request's next step usually follows within this, and finds its body still parsed. */
const KEEP_PARSED_MS = 250;
const WAIT_FOR_MEMORY = { requestMs: 2000, replyMs: 60_000, everyMs: 50 };
/** Less garbage than this is left to V8. */
const COLLECTED_BYTES = 64 * MEGABYTE;

/** Of what a thread is lent. The rest is for one copy that `makeRoom` is not told of. */
const CHECKED_SHARE = 0.75;

const THREAD_LOST = new GatewayError(
  503,
  'gateway_overloaded',
  'The gateway ran out of memory for large requests. Retry, or send a smaller one.',
  { retryAfterMs: 1000 },
);

interface Thread {
  worker: Worker;
  channel: Channel<WorkerFunctions>;
  seats: Map<number, { key: string; owner: Owner }>;
  idle?: NodeJS.Timeout;
}

/** One body's place on one thread. */
export interface Seat {
  id: number;
  /** Its request's, which may have further seats. */
  claim: Claim;
  channel: Channel<WorkerFunctions>;
  leave(): void;
}

export interface Job<T> {
  seat: Seat;
  bytes: number;
  /** It reads a reply that has been paid for, so it waits longer for memory and then goes ahead. */
  isPaid?: boolean;
  /** No later step needs the parsed body. */
  isLast?: boolean;
  run(): Promise<T>;
}

interface Parsed {
  seat: Seat;
  bytes: number;
  timer?: NodeJS.Timeout;
}

/** The worker threads. Only one has a body parsed at a time, which bounds their memory, and keys take turns. */
export class Workers {
  readonly #capacity: Capacity;
  readonly #log: Logger;
  readonly #threads = new Set<Thread>();
  readonly #waiting = new FairQueue<() => void>();
  #lastId = 0;
  #isBusy = false;
  /** Whose body is parsed. Until the timer ends, its next step goes ahead of the queue. */
  #parsed: Parsed | undefined;

  constructor(capacity: Capacity, log: Logger) {
    this.#capacity = capacity;
    this.#log = log;
  }

  seat(claim: Claim, owner: Owner): Seat {
    const { key } = claim;
    const thread = this.#threadFor(key);
    const id = ++this.#lastId;
    clearTimeout(thread.idle);
    thread.seats.set(id, { key, owner });
    const leave = () => {
      thread.seats.delete(id);
      if (this.#parsed?.seat.id === id && this.#parsed.timer) void this.#passOn();
      if (thread.seats.size === 0) thread.idle = setTimeout(() => this.#stop(thread), IDLE_MS).unref();
    };
    return { id, claim, channel: thread.channel, leave };
  }

  async run<T>(job: Job<T>): Promise<T> {
    const { seat, bytes } = job;
    const kept = this.#parsed?.timer ? this.#parsed : undefined;
    if (kept?.seat === seat) clearTimeout(kept.timer);
    else if (this.#isBusy) {
      // The request would otherwise wait for a step of its own that cannot come.
      if (kept?.seat.claim === seat.claim) void this.#passOn();
      await new Promise<void>((resolve) => this.#waiting.add(seat.claim.key, resolve));
    }
    this.#isBusy = true;
    const lent = this.#parsed?.bytes ?? 0;
    const parsed: Parsed = { seat, bytes: Math.max(bytes, lent) };
    this.#parsed = parsed;
    let goesOn = false;
    try {
      if (bytes > lent) await this.#borrow(job);
      const result = await job.run();
      goesOn = !job.isLast;
      return result;
    } finally {
      if (goesOn) parsed.timer = setTimeout(() => void this.#passOn(), KEEP_PARSED_MS);
      else void this.#passOn();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#threads].map((thread) => this.#stop(thread)));
  }

  async #passOn(): Promise<void> {
    const { seat, bytes, timer } = this.#parsed as Parsed;
    clearTimeout(timer);
    this.#parsed = undefined;
    await seat.channel.call('forget', seat.id, bytes > COLLECTED_BYTES).catch(() => {});
    this.#capacity.lend(0);
    const next = this.#waiting.next(seat.claim.key);
    this.#isBusy = next !== undefined;
    next?.item();
  }

  async #borrow({ bytes: wanted, isPaid }: Job<unknown>): Promise<void> {
    const capacity = this.#capacity;
    // The estimate is for the worst text, and `makeRoom` refuses a job that really is too large.
    const bytes = Math.min(wanted, capacity.mostToLend);
    const untilMs = performance.now() + (isPaid ? WAIT_FOR_MEMORY.replyMs : WAIT_FOR_MEMORY.requestMs);
    while (!capacity.lend(bytes)) {
      if (performance.now() < untilMs) await sleep(WAIT_FOR_MEMORY.everyMs);
      else if (isPaid) break;
      else {
        capacity.refuse('memory');
        throw OVERLOADED;
      }
    }
    if (bytes > COLLECTED_BYTES && process.memoryUsage.rss() + bytes > capacity.limits.processBytes)
      collectGarbage('all');
  }

  #threadFor(key: string): Thread {
    const threads = [...this.#threads].sort((a, b) => a.seats.size - b.seats.size);
    const [emptiest] = threads;
    const own = threads.find(({ seats }) => seats.values().some((seat) => seat.key === key));
    return (
      own ??
      (emptiest && (emptiest.seats.size === 0 || threads.length >= MAX_THREADS) ? emptiest : this.#start())
    );
  }

  #start(): Thread {
    const { limits, mostToLend } = this.#capacity;
    const heapMegabytes = Math.ceil(limits.processBytes / MEGABYTE);
    // The flag overrules `resourceLimits`, and a heap reads it only as it is made.
    setFlagsFromString(`--max-old-space-size=${heapMegabytes}`);
    const worker = new Worker(ENTRY, {
      workerData: {
        threadBytes: Math.max(COLLECTED_BYTES, mostToLend * CHECKED_SHARE),
        processBytes: limits.processBytes,
      } satisfies ThreadLimits,
      execArgv: ['--disable-warning=ExperimentalWarning'],
      resourceLimits: { maxOldGenerationSizeMb: heapMegabytes, maxYoungGenerationSizeMb: 24 },
    });
    const seats: Thread['seats'] = new Map();
    const channel = new Channel<WorkerFunctions>(
      worker,
      mainFunctions((id) => seats.get(id)?.owner as Owner),
    );
    const thread = { worker, channel, seats };
    worker.on('error', ({ message }: Error) => this.#log.error({ cause: message }, 'a worker thread failed'));
    worker.on('exit', () => {
      this.#threads.delete(thread);
      channel.fail(THREAD_LOST);
    });
    this.#threads.add(thread);
    return thread;
  }

  #stop(thread: Thread): Promise<number> {
    this.#threads.delete(thread);
    return thread.worker.terminate();
  }
}
