import type { OutgoingHttpHeaders } from 'node:http';
import { CLIENT_GONE, type GatewayError } from '../../base/errors.ts';
import type { ClientProtocol } from '../../protocols/protocol.ts';

/** How long a client may leave the end of its reply unread. */
const FLUSH_TIMEOUT_MS = 60_000;

/** Where a reply goes: a connection, or a `CapturedReply`. */
export interface ReplySink {
  readonly headersSent: boolean;
  readonly writableNeedDrain: boolean;
  readonly writableLength: number;
  shouldKeepAlive: boolean;
  writeHead(status: number, headers: OutgoingHttpHeaders): unknown;
  write(chunk: string | Buffer, encoding: BufferEncoding): boolean;
  addTrailers(trailers: OutgoingHttpHeaders): void;
  end(last: string | Buffer, encoding: BufferEncoding): unknown;
  once(event: 'drain', listener: () => void): unknown;
  setTimeout(ms: number): unknown;
  destroy(): unknown;
}

export type ClientSocket = ReplySink & { on(event: 'close', listener: () => void): unknown };

export interface WholeReply {
  status: number;
  headers: OutgoingHttpHeaders;
  body: Buffer;
}

/** Stands between a stream and its client, and calls `send` with what may go on. */
export interface EventFilter {
  /** False asks the writer to wait for `idle`. */
  write(events: string, send: (events: string) => void): boolean;
  end(events: string, isError: boolean, send: (events: string) => void): void;
  readonly idle: Promise<void>;
}

/** Sees what the client is sent, but for plain bytes and the error that ends a stream. */
export interface ReplyTap {
  events(events: string): void;
  whole(reply: WholeReply): void;
}

/** The way back to the caller, and the signal that nobody waits there any more. */
export class ClientConnection {
  /** Why the request should stop: the caller left, or the gateway must exit. */
  cancelled: GatewayError | undefined;
  /** Gives the headers of a stream at the moment when they have to be sent. */
  streamHeaders: () => OutgoingHttpHeaders = () => ({});
  /** Set if the caller takes trailers. Called as the reply ends. */
  trailers: { names: string; values(): OutgoingHttpHeaders } | undefined;
  filter: EventFilter | undefined;
  tap: ReplyTap | undefined;
  /** `send` keeps the reply for `takeBufferedReply`. */
  buffersWholeReply = false;
  /** As it was sent. 0 before that. */
  status = 0;
  sentBytes = 0;
  #buffered: WholeReply | undefined;
  #response: ReplySink;
  readonly #protocol: ClientProtocol;
  #onCancel: ((reason: GatewayError) => void) | undefined;
  #keepAlive: NodeJS.Timeout | undefined;
  #wrote = false;
  #ended = false;
  #bytes = false;
  #outlives = false;

  constructor(response: ClientSocket, protocol: ClientProtocol) {
    this.#response = response;
    this.#protocol = protocol;
    response.on('close', () => {
      clearInterval(this.#keepAlive);
      if (!this.#ended && !this.#outlives) this.cancel(CLIENT_GONE);
    });
  }

  /** A reply of plain bytes has begun, in which there is no way to state an error. */
  get sendsBytes(): boolean {
    return this.#bytes;
  }

  /** From now on a hang-up does not end the request. */
  outliveCaller(): void {
    this.#outlives = true;
  }

  /** The caller has had an answer. What the request goes on to produce is for `sink`. */
  divert(sink: ReplySink): void {
    if (this.#buffered) this.sendWhole(this.#buffered);
    this.#buffered = undefined;
    this.#response = sink;
    this.#outlives = true;
    this.#ended = false;
  }

  startBytes(headers: OutgoingHttpHeaders): void {
    this.#bytes = true;
    this.#writeHead(200, headers);
  }

  get streaming(): boolean {
    return this.#response.headersSent;
  }

  cancel(reason: GatewayError): void {
    if (this.cancelled) return;
    this.cancelled = reason;
    this.#onCancel?.(reason);
  }

  /** A request waits for one thing at a time, so each listener replaces the last. */
  whenCancelled(listener: (reason: GatewayError) => void): void {
    this.#onCancel = listener;
    if (this.cancelled) listener(this.cancelled);
  }

  /** Ends early if the request is cancelled. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.whenCancelled(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  /** Writes something in each interval without events, so that proxies do not take a thinking model for dead. */
  keepAlive(intervalMs: number): void {
    const text = this.#protocol.keepAlive;
    if (this.cancelled || !text) return;
    this.#keepAlive = setInterval(() => {
      if (!this.#wrote && !this.#response.writableNeedDrain) {
        this.#startStream();
        this.#response.write(text, 'utf8');
      }
      this.#wrote = false;
    }, intervalMs);
  }

  /** Takes whole events only. False asks the writer to wait for `onceDrained`. */
  write(events: string | Buffer): boolean {
    this.#startStream();
    if (!this.filter || this.#bytes) return this.#write(events);
    return (
      this.filter.write(events.toString(), (kept) => this.#write(kept)) && !this.#response.writableNeedDrain
    );
  }

  /** A close does not call the listener: it cancels the request instead. */
  onceDrained(listener: () => void): void {
    const response = this.#response;
    if (!this.filter) response.once('drain', listener);
    else
      void this.filter.idle.then(() =>
        response.writableNeedDrain ? response.once('drain', listener) : listener(),
      );
  }

  /** Ends early if the request is cancelled, as it is when the client takes nothing for too long. */
  drained(): Promise<void> {
    const timer = setTimeout(() => this.destroy(), FLUSH_TIMEOUT_MS);
    return new Promise<void>((resolve) => {
      this.#response.once('drain', resolve);
      this.whenCancelled(() => resolve());
    }).finally(() => clearTimeout(timer));
  }

  endStream(lastEvents: string, isError = false): void {
    this.#startStream();
    const end = (events: string) => {
      if (!isError && !this.#bytes) this.tap?.events(events);
      this.#end(events);
    };
    if (this.filter && !this.#bytes) this.filter.end(lastEvents, isError, end);
    else end(lastEvents);
  }

  send(
    status: number,
    headers: OutgoingHttpHeaders,
    content: string | Buffer,
    type = 'application/json',
  ): void {
    headers['content-type'] = type;
    const reply = { status, headers, body: typeof content === 'string' ? Buffer.from(content) : content };
    if (this.buffersWholeReply) {
      clearInterval(this.#keepAlive);
      this.#buffered = reply;
    } else this.sendWhole(reply);
  }

  takeBufferedReply(): WholeReply | undefined {
    const reply = this.#buffered;
    this.#buffered = undefined;
    return reply;
  }

  sendWhole(reply: WholeReply): void {
    this.tap?.whole(reply);
    reply.headers['content-length'] = reply.body.length;
    this.#writeHead(reply.status, reply.headers);
    this.#end(reply.body);
  }

  /** Makes the client reconnect, to another pod, for its next request. */
  closeAfterReply(): void {
    this.#response.shouldKeepAlive = false;
  }

  destroy(): void {
    this.#response.destroy();
  }

  #write(events: string | Buffer): boolean {
    const encoding = this.#protocol.streamEncoding ?? 'utf8';
    if (this.tap && !this.#bytes) this.tap.events(events.toString());
    this.#wrote = true;
    this.sentBytes += Buffer.byteLength(events, encoding);
    return this.#response.write(events, encoding);
  }

  #startStream(): void {
    if (this.#response.headersSent) return;
    this.#writeHead(200, {
      ...this.streamHeaders(),
      'content-type': this.#protocol.streamType,
      'cache-control': 'no-cache',
      'x-accel-buffering': 'no',
    });
  }

  #writeHead(status: number, headers: OutgoingHttpHeaders): void {
    if (this.trailers) {
      // Only a chunked reply can have them.
      delete headers['content-length'];
      headers.trailer = this.trailers.names;
    }
    this.status = status;
    this.#response.writeHead(status, headers);
  }

  #end(last: string | Buffer): void {
    if (this.trailers) this.#response.addTrailers(this.trailers.values());
    clearInterval(this.#keepAlive);
    this.#ended = true;
    this.sentBytes += Buffer.byteLength(last, this.#protocol.streamEncoding);
    this.#response.end(last, this.#protocol.streamEncoding ?? 'utf8');
    if (this.#response.writableLength > 0) this.#response.setTimeout(FLUSH_TIMEOUT_MS);
  }
}
