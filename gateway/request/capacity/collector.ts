import { OVERLOADED } from '../../base/errors.ts';
import type { Spool, Spools } from '../../base/uploads/spool.ts';
import type { Claim } from './capacity.ts';
import { BODY_COPIES, INLINE, LEAST_SPOOL_BYTES } from './sizes.ts';

/** Each Buffer costs far more than a byte, and a chunked body may come a byte at a time. */
const CHUNKS_PER_JOIN = 256;
const UNWRITTEN_BYTES = 256 * 1024;

export type Collected = Buffer | Spool;

interface Source {
  pause(): unknown;
  resume(): unknown;
}

/**
 * Gathers a body in memory, or on disk once it is large, and counts it before it is kept. Where there is no room, a
 * request is refused. A reply has been paid for, so it goes to disk instead.
 */
export class Collector {
  length = 0;
  readonly #claim: Claim;
  readonly #spools: Spools;
  readonly #source: Source;
  readonly #isRequest: boolean;
  readonly #onError: (error: unknown) => void;
  #chunks: Buffer[] = [];
  #joined = 0;
  #pendingBytes = 0;
  #countedBytes = 0;
  #spool: Promise<Spool> | undefined;

  constructor(
    { claim, spools }: { claim: Claim; spools: Spools },
    kind: 'request' | 'reply',
    source: Source,
    onError: (error: unknown) => void,
  ) {
    this.#claim = claim;
    this.#spools = spools;
    this.#isRequest = kind === 'request';
    this.#source = source;
    this.#onError = onError;
  }

  push(chunk: Buffer): void {
    const { length } = chunk;
    this.length += length;
    const fits = !this.#spool && this.length <= INLINE.bytes && this.#count(length);
    const mustSpool = this.#spool || this.length > INLINE.bytes || !this.#isRequest;
    if (!fits && !(mustSpool && this.#takeDisk(this.#spool ? length : this.length + LEAST_SPOOL_BYTES)))
      return void this.#onError(OVERLOADED);
    this.#chunks.push(chunk);
    this.#pendingBytes += length;
    if (this.#chunks.length - this.#joined === CHUNKS_PER_JOIN)
      this.#joined = this.#chunks.push(Buffer.concat(this.#chunks.splice(this.#joined)));
    if (!fits && (!this.#spool || this.#pendingBytes >= UNWRITTEN_BYTES)) void this.#write();
  }

  end(): Buffer | Promise<Spool> {
    return this.#spool ? this.#write() : this.#takePending();
  }

  /** Gives its memory back. What is on disk counts until the request ends. */
  release(): void {
    this.#claim.release('memory', this.#countedBytes * BODY_COPIES);
    if (this.#isRequest) this.#claim.release('bodies', this.#countedBytes);
    this.#countedBytes = 0;
  }

  #count(bytes: number): boolean {
    const claim = this.#claim;
    if (!this.#isRequest) {
      if (!claim.tryTake('memory', bytes * BODY_COPIES)) return false;
    } else if (!claim.take('bodies', bytes) || !claim.take('memory', bytes * BODY_COPIES)) return false;
    this.#countedBytes += bytes;
    return true;
  }

  #takeDisk(bytes: number): boolean {
    if (this.#isRequest) return this.#claim.take('disk', bytes);
    this.#claim.add('disk', bytes, true);
    return true;
  }

  #takePending(): Buffer {
    const chunks = this.#chunks;
    this.#chunks = [];
    this.#joined = this.#pendingBytes = 0;
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
  }

  #write(): Promise<Spool> {
    const bytes = this.#takePending();
    this.#source.pause();
    const written = (this.#spool ?? this.#spools.open()).then(async (spool) => {
      await spool.append(bytes);
      this.release();
      if (this.#spool === written) this.#source.resume();
      return spool;
    });
    written.catch(this.#onError);
    this.#spool = written;
    return written;
  }
}
