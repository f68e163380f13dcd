import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Bounds, RecordStore } from './record-store.ts';

export const MAX_PENDING_BYTES = 64 * 2 ** 20;
/** About what a waiting write keeps beside its own bytes. */
export const WRITE_OVERHEAD = 1000;
const RETRY_PAUSE_MS = 200;
const ROUND = { writes: 256, bytes: 8 * 2 ** 20 };
const WARN_EVERY_MS = 10_000;

export interface Write {
  /** Says what it is, in the log. A later write of the same name replaces one that waits. */
  name: string;
  /** All that `run` keeps in memory. So it must not be a closure over a request. */
  bytes: number;
  /** A write that Redis did not answer may still have been applied, so it must bear repeating. */
  run(): Promise<unknown>;
  /** Without it, the key loses a charge or an object that it could never reach again. It is dropped last. */
  isVital?: boolean;
  onDropped?(): void;
}

interface Waiting extends Write {
  settle(written: boolean): void;
}

/** One key's writes, oldest first. */
interface Queue {
  bytes: number;
  plain: Map<string, Waiting>;
  vital: Map<string, Waiting>;
}

const sizeOf = ({ bytes }: Write) => bytes + WRITE_OVERHEAD;
const listOf = (queue: Queue, { isVital }: Write) => (isVital ? queue.vital : queue.plain);

/**
 * The writes that follow a paid call. One that fails waits in memory, and is tried until the store takes it.
 * Past the bound, the key that has the most waiting loses its oldest, so no key crowds out a smaller one.
 */
export class PendingWrites {
  readonly #records: Pick<RecordStore, 'put'>;
  readonly #log: Logger;
  readonly #mostBytes: number;
  readonly #queues = new Map<string, Queue>();
  #bytes = 0;
  #retrying: Promise<void> | undefined;
  #closed = false;
  #warnedMs = Number.NEGATIVE_INFINITY;

  constructor(records: Pick<RecordStore, 'put'>, log: Logger, mostBytes = MAX_PENDING_BYTES) {
    this.#records = records;
    this.#log = log;
    this.#mostBytes = mostBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  hasVital(virtualKey: string): boolean {
    return Boolean(this.#queues.get(virtualKey)?.vital.size);
  }

  /** Whether it was written at the first try, or within `patienceMs` after that. Never rejects. */
  async write(virtualKey: string, write: Write, patienceMs = 0): Promise<boolean> {
    if (await this.#tryFirst(virtualKey, write.name, write.run)) return true;
    const written = this.#add(virtualKey, write);
    return patienceMs > 0 && Promise.race([written, sleep(patienceMs, false, { ref: false })]);
  }

  /** The same for a record. Ends after the first try. */
  async put(virtualKey: string, collection: string, id: string, text: string, bounds: Bounds): Promise<void> {
    const name = `${collection} ${id}`;
    if (await this.#tryFirst(virtualKey, name, () => this.#records.put(collection, id, text, bounds))) return;
    void this.#add(virtualKey, this.#recordWrite(name, collection, id, Buffer.from(text), bounds));
  }

  /** Goes on trying for `timeoutMs` at most, and logs what is then lost. */
  async close(timeoutMs: number): Promise<void> {
    await Promise.race([this.#retrying, sleep(timeoutMs, undefined, { ref: false })]);
    this.#closed = true;
    for (const [virtualKey, { plain, vital }] of this.#queues) {
      const lost = { virtualKey, writes: plain.size + vital.size, vital: [...vital.keys()] };
      this.#log.error(lost, 'stopping with writes that the store has not taken');
    }
  }

  /** Bytes wait outside the heap, and at their real size. */
  #recordWrite(name: string, collection: string, id: string, text: Buffer, bounds: Bounds): Write {
    // A small Buffer is a piece of a pool, and would keep all of that.
    const kept = text.length < Buffer.poolSize ? new Uint8Array(text) : text;
    const run = () => this.#records.put(collection, id, new TextDecoder().decode(kept), bounds);
    return { name, bytes: kept.length, run };
  }

  async #tryFirst(virtualKey: string, name: string, run: Write['run']): Promise<boolean> {
    this.#replace(virtualKey, name);
    try {
      await run();
      return true;
    } catch (error) {
      const cause = (error as Error).message;
      if (this.#mayWarn()) this.#log.warn({ virtualKey, write: name, cause }, 'could not write; retrying');
      return false;
    }
  }

  #add(virtualKey: string, write: Write): Promise<boolean> {
    this.#replace(virtualKey, write.name);
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const queue = this.#queues.get(virtualKey) ?? { bytes: 0, plain: new Map(), vital: new Map() };
    this.#queues.set(virtualKey, queue);
    listOf(queue, write).set(write.name, { ...write, settle: resolve });
    queue.bytes += sizeOf(write);
    this.#bytes += sizeOf(write);
    while (this.#bytes > this.#mostBytes) this.#dropOne(virtualKey, queue);
    this.#retrying ??= this.#retry();
    return promise;
  }

  #replace(virtualKey: string, name: string): void {
    const queue = this.#queues.get(virtualKey);
    const earlier = queue?.plain.get(name) ?? queue?.vital.get(name);
    if (earlier) this.#remove(virtualKey, earlier, false);
  }

  #dropOne(writer: string, own: Queue): void {
    let [virtualKey, largest] = [writer, own];
    for (const [other, queue] of this.#queues)
      if (queue.bytes > largest.bytes) [virtualKey, largest] = [other, queue];
    const [oldest] = (largest.plain.size > 0 ? largest.plain : largest.vital).values();
    if (!oldest) return;
    this.#remove(virtualKey, oldest, false);
    this.#log.error({ virtualKey, write: oldest.name }, 'dropped a write, since too many are waiting');
    oldest.onDropped?.();
  }

  #remove(virtualKey: string, write: Waiting, written: boolean): boolean {
    const queue = this.#queues.get(virtualKey);
    if (!queue || listOf(queue, write).get(write.name) !== write) return false;
    listOf(queue, write).delete(write.name);
    queue.bytes -= sizeOf(write);
    this.#bytes -= sizeOf(write);
    if (queue.bytes === 0) this.#queues.delete(virtualKey);
    write.settle(written);
    return true;
  }

  async #retry(): Promise<void> {
    let isAnswering = false;
    // A write that fails for a reason of its own must not keep the rest from their turn.
    let tried = new WeakSet<Waiting>();
    do {
      if (!isAnswering) await sleep(RETRY_PAUSE_MS);
      let round = this.#nextRound(tried);
      if (round.length === 0) {
        tried = new WeakSet();
        round = isAnswering ? [] : this.#nextRound(tried);
      }
      const outcomes = round.map(async ([virtualKey, write]) => {
        tried.add(write);
        await write.run();
        this.#remove(virtualKey, write, true);
      });
      isAnswering = (await Promise.allSettled(outcomes)).some(({ status }) => status === 'fulfilled');
    } while (this.#queues.size > 0 && !this.#closed);
    this.#retrying = undefined;
  }

  /** The keys take turns, so that a long queue does not delay a short one. */
  #nextRound(tried: WeakSet<Waiting>): [string, Waiting][] {
    function* untried({ vital, plain }: Queue) {
      for (const list of [vital, plain])
        for (const write of list.values()) if (!tried.has(write)) yield write;
    }
    const turns = new Map([...this.#queues].map(([virtualKey, queue]) => [virtualKey, untried(queue)]));
    const round: [string, Waiting][] = [];
    let bytes = 0;
    while (turns.size > 0) {
      for (const [virtualKey, writes] of turns) {
        if (round.length === ROUND.writes || bytes >= ROUND.bytes) return round;
        const { value: write } = writes.next();
        if (write) round.push([virtualKey, write]);
        else turns.delete(virtualKey);
        bytes += write?.bytes ?? 0;
      }
    }
    return round;
  }

  #mayWarn(): boolean {
    if (performance.now() - this.#warnedMs < WARN_EVERY_MS) return false;
    this.#warnedMs = performance.now();
    return true;
  }
}
