import { randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { Bridge, ByteRelay, StreamRelay } from '../../../protocols/protocol.ts';
import type { Usage } from '../../../protocols/usage.ts';
import { asBuffer, type PortableBytes, packError, packOutput } from '../portable.ts';
import { load, type Outbox } from './files.ts';

/** Stands where the main thread is to put `extra_fields`, which only it can work out. */
const MARK = `"${randomUUID()}"`;

/** The way back for one call's answer, in a worker. */
export class HeldBridge {
  readonly #bridge: Omit<Bridge, 'body'>;
  #stream: StreamRelay | undefined;
  #bytes: ByteRelay | undefined;
  /** What each mark that has not been handed over stands for. */
  readonly #marks = new Map<number, Usage | undefined>();
  #markCount = 0;

  constructor({ body: _sent, ...bridge }: Bridge) {
    this.#bridge = bridge;
  }

  /** `parts` have the reply's `extra_fields` between them. */
  async readReply(body: PortableBytes, outbox: Outbox) {
    const reply = this.#bridge.readReply(load(body).toString());
    const output = packOutput(reply);
    if (reply.error) return { output, error: packError(reply.error) };
    const content = reply.render(MARK);
    const parts: PortableBytes[] = [];
    for (const part of typeof content === 'string' ? content.split(MARK) : [content])
      parts.push(await outbox.put(part));
    return { output, type: reply.type, parts, isText: typeof content === 'string' };
  }

  /** Without a chunk, the provider has closed the stream. */
  pushEvents(chunk: Uint8Array | undefined) {
    this.#stream ??= this.#bridge.openStream?.((usage) => {
      this.#marks.set(++this.#markCount, usage && { ...usage });
      return `${MARK}${this.#markCount}${MARK}`;
    });
    const stream = this.#stream as StreamRelay;
    const events = this.#withMarks(chunk ? stream.push(asBuffer(chunk)) : stream.end());
    const { answered, closing, error } = stream;
    return {
      events,
      closing: closing === undefined ? undefined : this.#withMarks(closing),
      output: packOutput(stream),
      answered,
      error: error && packError(error),
    };
  }

  openBytes(headers: IncomingHttpHeaders) {
    this.#bytes = this.#bridge.openBytes?.(headers);
    return this.#bytes && { headers: this.#bytes.headers, output: packOutput(this.#bytes) };
  }

  pushBytes(chunk: Uint8Array | undefined) {
    const relay = this.#bytes as ByteRelay;
    const bytes = chunk && new Uint8Array(relay.push?.(asBuffer(chunk)) ?? chunk);
    return { bytes, last: chunk ? '' : (relay.end?.() ?? ''), output: packOutput(relay) };
  }

  #withMarks(events: string): MarkedEvents {
    return events.split(MARK).map((piece, index) => {
      if (index % 2 === 0) return piece;
      const usage = this.#marks.get(Number(piece));
      this.#marks.delete(Number(piece));
      return { usage };
    });
  }
}

export type MarkedEvents = (string | { usage: Usage | undefined })[];
