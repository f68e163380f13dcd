import type { Logger } from 'pino';
import { MEGABYTE, type MemoryLimits } from '../../base/memory.ts';
import type { Settings } from '../../config/settings.ts';
import { Pool, type Resource, Taken } from './pool.ts';
import { BODY_COPIES, OPEN_REQUEST_BYTES } from './sizes.ts';

/** Of the heap. The rest is for the snapshot, the log and the garbage collector's work. */
const MEMORY_SHARE = 0.8;
const RESERVE_SHARE = 0.25;
const LEAST_RESERVED_REQUESTS = 32;
/** What a gateway takes before it has any request. */
const IDLE_BYTES = 200 * MEGABYTE;
const LEAST_MEMORY_BYTES = 48 * MEGABYTE;
const WARN_EVERY_MS = 10_000;

const SETTINGS: Record<Resource, string> = {
  requests: 'maxRequestsInFlight',
  memory: 'memory',
  bodies: 'maxBodyMegabytesInFlight',
  disk: 'maxDiskMegabytesInFlight',
};
const RESOURCES = Object.keys(SETTINGS) as Resource[];

/** What a gateway has room for, and how much of it each virtual key has taken. */
export class Capacity {
  refused = 0;
  readonly pools: Record<Resource, Pool>;
  readonly limits: MemoryLimits;
  readonly #keys = new Map<string, Taken>();
  readonly #log: Logger;
  #warnedMs = Number.NEGATIVE_INFINITY;

  constructor(settings: Settings['overload'], limits: MemoryLimits, log: Logger) {
    const pool = (capacity: number, leastReserve = 0) =>
      new Pool(capacity, Math.max(leastReserve, capacity * RESERVE_SHARE));
    this.pools = {
      requests: pool(settings.maxRequestsInFlight, LEAST_RESERVED_REQUESTS),
      memory: pool(0),
      bodies: pool(settings.maxBodyMegabytesInFlight * MEGABYTE),
      disk: pool(settings.maxDiskMegabytesInFlight * MEGABYTE),
    };
    this.limits = limits;
    this.#log = log;
    this.lend(0);
  }

  /** Whether a request may come in. Its key is looked for only if there is no room for just anybody. */
  admits(bodyBytes: number, keyOf: () => string | undefined): boolean {
    const fits = (resource: Resource, amount: number) => {
      const pool = this.pools[resource];
      if (pool.total === 0 || pool.hasRoom(amount)) return true;
      const key = keyOf();
      return (
        (key !== undefined && this.#hasReserve(key, resource, amount)) || this.refuse(SETTINGS[resource])
      );
    };
    return (
      fits('requests', 1) &&
      fits('bodies', bodyBytes) &&
      fits('memory', OPEN_REQUEST_BYTES + bodyBytes * BODY_COPIES)
    );
  }

  /** For a request that has come in. */
  open(key: string): Claim {
    let taken = this.#keys.get(key);
    if (!taken) {
      taken = new Taken();
      this.#keys.set(key, taken);
    }
    const claim = new Claim(this, key, taken);
    claim.add('requests', 1);
    claim.add('memory', OPEN_REQUEST_BYTES);
    return claim;
  }

  allows(key: string, resource: Resource, amount: number): boolean {
    return this.pools[resource].hasRoom(amount) || this.#hasReserve(key, resource, amount);
  }

  /** The most that `lend` could give, with no request open. */
  get mostToLend(): number {
    return this.limits.processBytes - IDLE_BYTES - LEAST_MEMORY_BYTES;
  }

  /** Sets memory aside for a worker thread, in place of what was lent before. False if requests need it. */
  lend(bytes: number): boolean {
    const { heapBytes, processBytes } = this.limits;
    const usual = heapBytes * MEMORY_SHARE;
    const budget = bytes > 0 ? Math.min(usual, processBytes - IDLE_BYTES - bytes) : usual;
    const { memory } = this.pools;
    if (budget < usual && memory.total > budget * (1 - RESERVE_SHARE)) return false;
    memory.reserve = budget * RESERVE_SHARE;
    memory.capacity = budget - memory.reserve;
    return true;
  }

  refuse(limit: string): false {
    this.refused++;
    if (performance.now() - this.#warnedMs > WARN_EVERY_MS) {
      this.#warnedMs = performance.now();
      this.#log.warn({ limit, refused: this.refused }, 'overloaded; refusing requests');
    }
    return false;
  }

  forget(key: string): void {
    this.#keys.delete(key);
  }

  #hasReserve(key: string, resource: Resource, amount: number): boolean {
    const taken = this.#keys.get(key);
    return this.pools[resource].hasReserve(amount, taken?.[resource] ?? 0, this.#keys.size + (taken ? 0 : 1));
  }
}

/** What one request has taken. */
export class Claim {
  readonly key: string;
  readonly #capacity: Capacity;
  readonly #ofKey: Taken;
  readonly #own = new Taken();
  #isClosed = false;

  constructor(capacity: Capacity, key: string, ofKey: Taken) {
    this.#capacity = capacity;
    this.key = key;
    this.#ofKey = ofKey;
  }

  /** False if there is no room for its key. Against a setting, a request that is alone always fits. */
  tryTake(resource: Resource, amount: number): boolean {
    const isAlone = resource !== 'memory' && this.#capacity.pools[resource].total === this.#own[resource];
    if (!isAlone && !this.#capacity.allows(this.key, resource, amount)) return false;
    this.add(resource, amount, isAlone);
    return true;
  }

  /** As `tryTake`, for a request that is refused if it fails. */
  take(resource: Resource, amount: number): boolean {
    return this.tryTake(resource, amount) || this.#capacity.refuse(SETTINGS[resource]);
  }

  /** For what cannot be refused. With `sparesReserve`, other keys do not pay for it. */
  add(resource: Resource, amount: number, sparesReserve = false): void {
    if (this.#isClosed) return;
    this.#capacity.pools[resource].add(amount, sparesReserve);
    this.#ofKey[resource] += amount;
    this.#own[resource] += amount;
  }

  release(resource: Resource, amount: number): void {
    if (this.#isClosed) return;
    this.#capacity.pools[resource].remove(amount);
    this.#ofKey[resource] -= amount;
    this.#own[resource] -= amount;
  }

  close(): void {
    if (this.#isClosed) return;
    for (const resource of RESOURCES) this.release(resource, this.#own[resource]);
    this.#isClosed = true;
    if (this.#ofKey.requests === 0) this.#capacity.forget(this.key);
  }
}
