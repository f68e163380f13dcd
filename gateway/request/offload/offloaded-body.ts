import type { Form } from '../../base/uploads/form.ts';
import { bytesPayload, type Payload } from '../../base/uploads/payload.ts';
import { Spool } from '../../base/uploads/spool.ts';
import type { Call, FormEndpoint, Origin, Steps } from '../../protocols/protocol.ts';
import { LEAST_SPOOL_BYTES, workBytes } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { asBuffer, type PortableBody, type PortableBytes, type PortableOrigin } from './portable.ts';
import type { WorkerFunctions } from './worker/main.ts';
import type { Job, Seat } from './workers.ts';

type Arguments<Name extends keyof WorkerFunctions> =
  Parameters<WorkerFunctions[Name]> extends [number, ...infer Rest] ? Rest : never;

export const packBytes = (bytes: Buffer | Spool): PortableBytes =>
  bytes instanceof Spool ? { fd: bytes.fd, start: 0, length: bytes.length } : new Uint8Array(bytes);

/** A copy in a message would stay in the worker's memory. */
export async function spooled({ claim, spools }: Exchange, body: Buffer): Promise<Spool> {
  claim.add('disk', body.length + LEAST_SPOOL_BYTES, true);
  const spool = await spools.open();
  await spool.append(body);
  return spool;
}

function packForm(form: Form): PortableOrigin['body'] {
  return form.map(([name, value]) => {
    if (typeof value === 'string') return [name, value];
    const { filename, type, longestLine, spool, length } = value;
    return [name, { filename, type, longestLine, range: { fd: spool.fd, start: 0, length } }];
  });
}

export const isForm = (body: Origin['body']): body is Form => Array.isArray(body);

export const formTextLength = (form: Form): number =>
  form.reduce((sum, [, value]) => sum + (typeof value === 'string' ? value.length : 0), 0);

/** One body that a worker thread has, seen from the main thread. */
export class OffloadedBody {
  /** Set while a multi-step call is being prepared. */
  steps: Steps | undefined;
  /** Of its JSON, or of as much of a form as is read into memory. */
  readonly length: number;
  readonly #exchange: Exchange;
  readonly #seat: Seat;
  readonly #spools = new Map<number, Spool>();
  readonly #calls = new Set<Promise<unknown>>();
  /** Sent with the first job, so that a body which waits its turn is not kept twice. */
  #unsent: Partial<Origin> | undefined;
  #isClosed = false;

  constructor(exchange: Exchange, origin: Pick<Origin, 'body'> & Partial<Origin>) {
    const { body, endpoint } = origin;
    const steps = () => this.steps as Steps;
    this.#exchange = exchange;
    this.#unsent = origin;
    this.length = isForm(body)
      ? 2 * formTextLength(body) + ((endpoint as FormEndpoint).bytesRead?.(body) ?? 0)
      : body.length;
    this.#seat = exchange.services.workers.seat(exchange.claim, {
      openSpool: () => this.#openSpool(),
      ask: (call) => steps().ask({ ...call, body: this.unpackBody(call.body) }),
      wait: (ms) => steps().wait(ms),
      isCharged: (job) => steps().isCharged(job),
      save: (change) => steps().save(change),
    });
    exchange.offloaded.push(this);
  }

  /** For a call that is quick, or that is made inside `inTurn`. */
  call<Name extends keyof WorkerFunctions>(name: Name, ...args: Arguments<Name>) {
    const all = [this.#seat.id, ...args] as unknown[] as Parameters<WorkerFunctions[Name]>;
    if (this.#isClosed) return Promise.reject(new Error('The request has ended.'));
    const answer = this.#seat.channel.call(name, ...all);
    const done = () => this.#calls.delete(answer);
    this.#calls.add(answer);
    answer.then(done, done);
    return answer;
  }

  /** For work on the whole body, which waits for its turn and for memory. */
  inTurn<T>(
    work: () => Promise<T>,
    job: Partial<Pick<Job<T>, 'bytes' | 'isPaid' | 'isLast'>> = {},
  ): Promise<T> {
    const { client, services } = this.#exchange;
    const run = async () => {
      if (client.cancelled && !job.isPaid) throw client.cancelled;
      if (this.#unsent) await this.#open(this.#unsent);
      return work();
    };
    return services.workers.run({ seat: this.#seat, bytes: workBytes(this.length), ...job, run });
  }

  unpack(bytes: PortableBytes, type = 'application/json'): Payload {
    if (!('fd' in bytes)) return bytesPayload(asBuffer(bytes), type);
    const { fd, start, length } = bytes;
    const spool = this.#spools.get(fd) as Spool;
    spool.length = Math.max(spool.length, start + length);
    this.#exchange.claim.add('disk', length, true);
    return { type, length, chunks: () => spool.chunks(start, start + length) };
  }

  unpackBody(body: PortableBody): Call['body'] {
    return typeof body === 'string' ? body : this.unpack(body.bytes, body.type);
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await Promise.allSettled(this.#calls);
    this.#seat.channel.call('close', this.#seat.id).catch(() => {});
    this.#seat.leave();
  }

  async #openSpool(): Promise<number> {
    this.#exchange.claim.add('disk', LEAST_SPOOL_BYTES, true);
    const spool = await this.#exchange.spools.open();
    this.#spools.set(spool.fd, spool);
    return spool.fd;
  }

  #open({ endpoint, body = Buffer.alloc(0) }: Partial<Origin>): Promise<void> {
    const { headers, query } = this.#exchange.context;
    this.#unsent = undefined;
    const packed = isForm(body) ? packForm(body) : packBytes(body);
    return this.call('open', {
      route: endpoint?.route,
      headers: { ...headers },
      query: String(query),
      body: packed,
    });
  }
}
