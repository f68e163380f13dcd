import type { GatewayError } from '../../base/errors.ts';
import { bytesPayload, type Payload } from '../../base/uploads/payload.ts';
import type { Spool } from '../../base/uploads/spool.ts';
import type {
  Bridge,
  ByteRelay,
  ExtraFields,
  KeyAddress,
  Output,
  StreamRelay,
} from '../../protocols/protocol.ts';
import { INLINE, workBytes } from '../capacity/sizes.ts';
import { type OffloadedBody, packBytes } from './offloaded-body.ts';
import { asBuffer, type PortableTarget, unpackError } from './portable.ts';
import type { MarkedEvents } from './worker/held-bridge.ts';
import type { WorkerFunctions } from './worker/main.ts';

type Planned = Awaited<ReturnType<WorkerFunctions['prepare']>>;

/** A whole reply as a worker has rewritten it. It may be on disk. */
export type OffloadedReply = Output &
  ({ error: GatewayError } | { error?: undefined; isText: boolean; content(extraFields: string): Payload });

/** What a worker needs to make a bridge that it has not got. */
export type Replan = readonly [PortableTarget, KeyAddress];

export async function readOffloaded(
  body: OffloadedBody,
  reply: Buffer | Spool,
  replan: Replan | undefined,
): Promise<OffloadedReply> {
  async function read() {
    if (replan) await body.call('replan', ...replan);
    return body.call('readReply', packBytes(reply)).finally(() => body.call('dropPlan'));
  }
  const job = { bytes: workBytes(reply.length + (replan ? body.length : 0)), isPaid: true, isLast: true };
  const {
    output,
    error,
    parts = [],
    type = 'application/json',
    isText = false,
  } = await (replan || reply.length > INLINE.bytes ? body.inTurn(read, job) : read());
  if (error) return { ...output, error: unpackError(error) as GatewayError };
  const payloads = parts.map((part) => body.unpack(part));
  const content = (extraFields: string): Payload => {
    const between = bytesPayload(Buffer.from(extraFields), type);
    const pieces = payloads.flatMap((part, index) => (index > 0 ? [between, part] : [part]));
    return {
      type,
      length: pieces.reduce((sum, { length }) => sum + length, 0),
      async *chunks() {
        for (const piece of pieces) yield* piece.chunks();
      },
    };
  };
  return { ...output, isText, content };
}

/**
 * A bridge that a worker has. A relay wants its answers at once, so each chunk goes through `translate` first, and the
 * relay's call with that chunk gives what the worker made of it.
 */
export class OffloadedBridge implements Bridge {
  declare readonly path: string;
  readonly held: OffloadedBody;
  readonly replan: Replan | undefined;
  body: Bridge['body'];
  readonly #passesBytes: boolean;
  #stream: { -readonly [Name in keyof StreamRelay]: StreamRelay[Name] } | undefined;
  #extraFields: ExtraFields = () => '{}';
  #bytes: ByteRelay | undefined;
  #events = '';
  #chunk: Buffer = Buffer.alloc(0);

  constructor(
    held: OffloadedBody,
    { call, bodies, fansOut, streams, passesBytes }: Planned,
    replan?: Replan,
  ) {
    this.replan = replan;
    Object.assign(this, call);
    const unpacked = bodies.map((body) => held.unpackBody(body));
    this.held = held;
    this.body = fansOut ? unpacked : (unpacked[0] ?? '');
    this.#passesBytes = passesBytes;
    if (streams)
      Object.assign(this, { openStream: (extraFields: ExtraFields) => this.#openStream(extraFields) });
  }

  readReply(): never {
    throw new Error('An offloaded reply is read by its worker.');
  }

  openBytes(): ByteRelay | undefined {
    return this.#bytes;
  }

  /** For a good reply to a request that does not stream. */
  async start(headers: Parameters<WorkerFunctions['openBytes']>[1]): Promise<void> {
    const opened = this.#passesBytes ? await this.held.call('openBytes', headers) : undefined;
    if (!opened) return;
    this.#bytes = {
      ...opened.output,
      headers: opened.headers,
      push: () => this.#chunk,
      end: () => this.#events,
    };
  }

  /** Without a chunk, the reply has ended. */
  async translate(chunk?: Buffer): Promise<void> {
    if (this.#stream && this.#stream.closing === undefined) {
      const { events, closing, output, answered, error } = await this.held.call(
        'pushEvents',
        chunk && new Uint8Array(chunk),
      );
      this.#events = this.#filledIn(events);
      const state = {
        answered,
        closing: closing && this.#filledIn(closing),
        error: error && unpackError(error),
      };
      Object.assign(this.#stream, output, state);
    } else if (this.#bytes) {
      const { bytes, last, output } = await this.held.call('pushBytes', chunk && new Uint8Array(chunk));
      if (bytes) this.#chunk = asBuffer(bytes);
      this.#events = last;
      Object.assign(this.#bytes, output);
    }
  }

  #openStream(extraFields: ExtraFields): StreamRelay {
    const prepared = () => this.#events;
    this.#extraFields = extraFields;
    this.#stream = {
      uncountedTokens: 0,
      closing: undefined,
      error: undefined,
      push: prepared,
      end: prepared,
    };
    return this.#stream;
  }

  #filledIn(events: MarkedEvents): string {
    return events
      .map((piece) => (typeof piece === 'string' ? piece : this.#extraFields(piece.usage)))
      .join('');
  }
}
