import { readSync, writeSync } from 'node:fs';
import { slicesOf } from '../../../base/json-pieces.ts';
import { isPayload, type Payload } from '../../../base/uploads/payload.ts';
import { noRoom, Spool } from '../../../base/uploads/spool.ts';
import { asBuffer, type PortableBody, type PortableBytes, type Range } from '../portable.ts';

/** A worker's side of the spools, which the main thread opens and closes. */

/** Up to here, a copy is cheaper than a file. */
const COPIED_BYTES = 256 * 1024;

export const spoolAt = (fd: number, length = 0): Spool =>
  new Spool(
    {
      fd,
      async writeFile(bytes) {
        for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done);
      },
      read: async (bytes, ...where) => ({ bytesRead: readSync(fd, bytes, ...where) }),
    },
    length,
  );

export function load(given: PortableBytes): Buffer {
  if (!('fd' in given)) return asBuffer(given);
  const bytes = Buffer.allocUnsafe(given.length);
  try {
    return bytes.subarray(0, readSync(given.fd, bytes, 0, given.length, given.start));
  } catch (error) {
    return noRoom(error as NodeJS.ErrnoException);
  }
}

/** Puts what a worker has made where the main thread can take it. */
export class Outbox {
  readonly #open: () => Promise<number>;
  #spool: Spool | undefined;

  constructor(open: () => Promise<number>) {
    this.#open = open;
  }

  async put(content: string | Buffer | Payload): Promise<PortableBytes> {
    const chunks = isPayload(content)
      ? content.chunks()
      : typeof content === 'string'
        ? slicesOf(content).map((slice) => Buffer.from(slice))
        : [content];
    const kept: Buffer[] = [];
    let range: Range | undefined;
    let length = 0;
    for await (const chunk of chunks) {
      kept.push(chunk);
      length += chunk.length;
      if (length <= COPIED_BYTES) continue;
      this.#spool ??= spoolAt(await this.#open());
      range = { fd: this.#spool.fd, start: range?.start ?? this.#spool.length, length };
      for (const piece of kept.splice(0)) await this.#spool.append(piece);
    }
    // A view would take the whole of Node's shared buffer along.
    return range ?? new Uint8Array(Buffer.concat(kept));
  }

  /** Short JSON stays a string, as a call that Weir answers by itself needs. */
  async putBody(body: string | Buffer | Payload): Promise<PortableBody> {
    const type = isPayload(body) ? body.type : 'application/json';
    const bytes = await this.put(body);
    return type === 'application/json' && !('fd' in bytes) ? asBuffer(bytes).toString() : { type, bytes };
  }
}
