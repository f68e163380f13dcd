/** What one key, or one request, has taken of each thing that requests share. */
export class Taken {
  requests = 0;
  memory = 0;
  /** The bytes of the bodies that are in memory, which a setting limits by itself. */
  bodies = 0;
  disk = 0;
}

export type Resource = keyof Taken;

/**
 * One thing that requests share. Up to `capacity` it goes to whoever asks, so that a lone key can use it all. Beyond
 * that is a reserve, for the keys that have less than an equal share. None of them gets more than half of what is
 * left of it, so there is some for the next.
 */
export class Pool {
  total = 0;
  capacity: number;
  reserve: number;
  /** Where the reserve begins, while something that could not be refused has taken the total past `capacity`. */
  #overrun = 0;

  constructor(capacity: number, reserve: number) {
    this.capacity = capacity;
    this.reserve = reserve;
  }

  hasRoom(amount: number): boolean {
    return this.total + amount <= this.capacity;
  }

  /** For a key that has `held`, among so many `keys`. */
  hasReserve(amount: number, held: number, keys: number): boolean {
    const left = Math.max(this.capacity, this.#overrun) + this.reserve - this.total;
    return held + amount <= Math.min(this.capacity / keys, left / 2) && keys > 1;
  }

  add(amount: number, isForced: boolean): void {
    if (isForced && !this.hasRoom(amount))
      this.#overrun = Math.min(this.total, Math.max(this.capacity, this.#overrun)) + amount;
    this.total += amount;
  }

  remove(amount: number): void {
    this.total -= amount;
    this.#overrun = Math.min(this.#overrun, this.total);
  }
}
