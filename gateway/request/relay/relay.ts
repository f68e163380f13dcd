import type { IncomingHttpHeaders } from 'node:http';
import { badReply, CLIENT_GONE, GatewayError } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import { dataBytes } from '../../base/memory.ts';
import { reclaimAfter } from '../../base/uploads/reclaim.ts';
import type { Bridge, ByteRelay, InferenceRequest, Output, StreamRelay } from '../../protocols/protocol.ts';
import { readError } from '../../protocols/provider-errors.ts';
import type { UpstreamCall, UpstreamListener } from '../../providers/transport.ts';
import { connectionError, providerError, timeoutError } from '../../providers/upstream-error.ts';
import type { Attempt } from '../attempt.ts';
import { Collector } from '../capacity/collector.ts';
import { SMALL_BYTES } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import type { Outcome } from '../outcome.ts';
import { hidesReasoning } from '../settle/complete-usage.ts';
import { rememberInStream } from '../settle/remember-state.ts';
import { streamFields } from './extra-fields.ts';
import { bufferOf, readReply } from './read-reply.ts';
import { replyHeaders } from './reply-headers.ts';

const MAX_REPLY_BYTES = 128 * 1024 * 1024;
/** Each event restarts the timeout, so only this ends a stream that never stops. */
const MAX_STREAM_BYTES = 256 * 1024 * 1024;
const MAX_ERROR_BYTES = 1024 * 1024;
/** After a stream's last event, how long its connection gets to end cleanly and be reused. */
const LINGER_MS = 1000;

/** After a hang-up, how long a stream is read for its usage: when the answer is whole, and when it may be about to be. */
const READ_ON_MS = { answered: 3000, reasoning: 1000 };

/** Carries one provider response to the client. */
export class Relay implements UpstreamListener {
  readonly #exchange: Exchange;
  readonly #attempt: Attempt;
  readonly #bridge: Bridge;
  readonly #startedMs = performance.now();
  readonly #plannedFrom: InferenceRequest | undefined;
  #whole: Collector | undefined;
  #resolve: ((outcome: Outcome) => void) | undefined;
  #reject!: (error: unknown) => void;
  #call!: UpstreamCall;
  #timer!: NodeJS.Timeout;
  #stream: StreamRelay | undefined;
  #bytes: ByteRelay | undefined;
  #status = 0;
  #size = 0;
  #streamed = 0;
  #idsSeen = 0;
  #committed = false;
  /** The caller has left, and the reply is read only for its usage. */
  #readingOn: 'briefly' | 'until counted' | undefined;
  #paused = false;

  constructor(exchange: Exchange, attempt: Attempt, bridge: Bridge, plannedFrom?: InferenceRequest) {
    this.#plannedFrom = plannedFrom;
    this.#exchange = exchange;
    this.#attempt = attempt;
    this.#bridge = bridge;
  }

  run(send: (listener: UpstreamListener) => UpstreamCall): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      this.#call = send(this);
      this.#timer = setTimeout(() => this.#onTimeout(), this.#attempt.target.provider.entry.timeoutMs);
      this.#exchange.client.whenCancelled((reason) => this.#onCancel(reason));
    });
  }

  onStart(status: number, headers: IncomingHttpHeaders): void {
    this.#status = status;
    this.#attempt.upstreamHeaders = headers;
    const streamed = this.#bridge.streamsJson || !header(headers, 'content-type')?.includes('/json');
    if (status < 300 && this.#exchange.request?.stream && streamed) {
      this.#stream = this.#bridge.openStream?.(streamFields(this.#exchange, this.#attempt));
    } else if (status < 300 && !this.#exchange.request?.stream)
      this.#bytes = this.#bridge.openBytes?.(headers);
  }

  onData(chunk: Buffer): void {
    if (!this.#resolve) return;
    try {
      if (this.#stream) {
        const events = this.#stream.push(chunk);
        // Comments and pings are no progress: a provider that sends only those times out.
        if (events && this.#readingOn !== 'briefly') this.#timer.refresh();
        this.#forward(this.#stream, events, false);
        this.#streamed += chunk.length;
        if (this.#streamed > MAX_STREAM_BYTES) this.#abandon(badReply('sent a stream that is too large'));
        return;
      }
      if (this.#bytes) {
        this.#timer.refresh();
        this.#pass(this.#bytes, this.#bytes.push?.(chunk) ?? chunk);
        return;
      }
      this.#collector().push(chunk);
      this.#size += chunk.length;
      if (this.#size > (this.#status < 300 ? MAX_REPLY_BYTES : MAX_ERROR_BYTES)) {
        this.#abandon(badReply(`sent a reply with status ${this.#status} that is too large`));
      }
    } catch (error) {
      this.#crash(error);
    }
  }

  onEnd(): void {
    clearTimeout(this.#timer);
    if (!this.#resolve) return;
    try {
      if (this.#stream) this.#forward(this.#stream, this.#stream.end(), true);
      else if (this.#bytes) this.#endBytes(this.#bytes);
      else this.#readWhole().catch((error) => this.onFault(error));
    } catch (error) {
      this.#crash(error);
    }
  }

  onError(cause: NodeJS.ErrnoException): void {
    clearTimeout(this.#timer);
    if (this.#readingOn) return void this.#abandon(CLIENT_GONE);
    const produced = this.#committed || (this.#status === 200 && this.#size > 0);
    this.#fail(
      connectionError(this.#attempt.target.provider, this.#status, cause),
      produced ? this.#partialOutput : undefined,
    );
  }

  /** Something on our side has failed, while the provider may be at work and billing. */
  onFault(error: unknown): void {
    if (error instanceof GatewayError) this.#abandon(error);
    else this.#crash(error);
  }

  #collector(): Collector {
    this.#whole ??= new Collector(this.#exchange, 'reply', this.#call, (error) => this.onFault(error));
    return this.#whole;
  }

  get #partialOutput(): Output {
    return this.#stream ?? this.#bytes ?? { uncountedTokens: Math.ceil(this.#size / 4) };
  }

  /** A provider's own tools add to the usage until the end. */
  get #awaitsUsage(): boolean {
    const { awaitsUsage = false, sent } = this.#attempt;
    return awaitsUsage && (sent?.hostedTools?.loop !== undefined || !this.#stream?.usage?.inputTokens);
  }

  #forward(stream: StreamRelay, events: string, ended: boolean): void {
    const { client } = this.#exchange;
    const { issued } = stream;
    if (issued && issued.length > this.#idsSeen) {
      rememberInStream(this.#exchange, this.#attempt, issued.slice(this.#idsSeen));
      this.#idsSeen = issued.length;
    }
    if (this.#readingOn) {
      const isKnown = this.#readingOn === 'until counted' && !this.#awaitsUsage;
      if (isKnown || stream.error || stream.closing !== undefined) this.#abandon(CLIENT_GONE);
      return;
    }
    if (events) {
      if (!this.#committed) {
        this.#noteLatency();
        this.#attempt.firstContentMs = performance.now();
        this.#releaseBody();
      }
      this.#committed = true;
      this.#tellHooks(events);
      if (!client.write(events) && !this.#paused && stream.closing === undefined && !ended)
        this.#pauseUntilDrained();
    }
    const { error, closing } = stream;
    if (error) {
      this.#abortCall();
      // Claude counts the input at the start of a stream, but does not bill one that fails before any output.
      const produced =
        this.#committed ||
        stream.uncountedTokens > 0 ||
        (stream.usage && (!error.details.upstream || error.status < 429));
      this.#fail(error, produced ? stream : undefined);
    } else if (closing !== undefined) {
      clearTimeout(this.#timer);
      if (!ended) this.#timer = setTimeout(() => this.#call.abort(), LINGER_MS).unref();
      this.#tellHooks(closing);
      this.#complete({ output: stream, finish: () => client.endStream(closing) });
    }
  }

  /** The rest of a stream may take minutes, so only what it really keeps stays counted. */
  #releaseBody(): void {
    const exchange = this.#exchange;
    this.#bridge.body = '';
    // The steps of a multi-step call keep the request until it ends.
    if (!this.#plannedFrom) return;
    exchange.releaseBody();
    if (exchange.receivedBytes > SMALL_BYTES)
      exchange.claim.add('memory', dataBytes(exchange.request) + (this.#bridge.keptBytes ?? 0));
  }

  #tellHooks(events: string): void {
    for (const hooks of this.#exchange.hooks) hooks.onEvents?.(events);
  }

  #pass(bytes: ByteRelay, chunk: Buffer): void {
    const { client } = this.#exchange;
    if (!this.#committed) {
      this.#noteLatency();
      client.startBytes({ ...replyHeaders(this.#exchange, this.#attempt), ...bytes.headers });
    }
    this.#committed = true;
    reclaimAfter(chunk);
    if (!client.write(chunk) && !this.#paused) this.#pauseUntilDrained();
  }

  #endBytes(bytes: ByteRelay): void {
    if (!this.#committed) this.#pass(bytes, Buffer.alloc(0));
    this.#complete({ output: bytes, finish: () => this.#exchange.client.endStream(bytes.end?.() ?? '') });
  }

  #pauseUntilDrained(): void {
    this.#paused = true;
    this.#call.pause();
    this.#exchange.client.onceDrained(() => {
      this.#paused = false;
      if (this.#resolve) this.#timer.refresh();
      this.#call.resume();
    });
  }

  async #readWhole(): Promise<void> {
    const [exchange, attempt, status] = [this.#exchange, this.#attempt, this.#status];
    // The reply is here, and says what it cost whether or not the caller stays.
    exchange.client.whenCancelled(() => {});
    this.#noteLatency();
    const body = await this.#collector().end();
    const read =
      status < 300 ? await readReply(exchange, attempt, this.#bridge, body, this.#plannedFrom) : undefined;
    if (this.#readingOn || exchange.client.cancelled === CLIENT_GONE) {
      attempt.answered = true;
      this.#fail(CLIENT_GONE, read?.output);
    } else if (status >= 400) this.#fail(readError(Math.min(status, 599), (await bufferOf(body)).toString()));
    else if (!read) this.#fail(badReply(`redirects (${status}), so its baseUrl may be wrong`));
    else if (read.error)
      this.#fail(read.error, read.output.usage || read.output.uncountedTokens > 0 ? read.output : undefined);
    else if (exchange.request?.stream)
      this.#fail(badReply('answered in one piece instead of streaming'), read.output);
    else this.#complete(read);
  }

  #onCancel(reason: GatewayError): void {
    const { sent, target } = this.#attempt;
    if (reason === CLIENT_GONE && this.#resolve && this.#call.sent && this.#awaitsUsage) {
      this.#readingOn = 'until counted';
      return void this.#call.resume();
    }
    const isDue = reason === CLIENT_GONE && this.#resolve && this.#committed && this.#stream;
    if (!isDue || !(isDue.answered || hidesReasoning(sent, target.model))) return void this.#abandon(reason);
    this.#readingOn = 'briefly';
    this.#call.resume();
    clearTimeout(this.#timer);
    const leave = () => this.#abandon(reason);
    const leaveUnlessAnswered = () => {
      if (isDue.answered) this.#timer = setTimeout(leave, READ_ON_MS.answered - READ_ON_MS.reasoning);
      else leave();
    };
    this.#timer = setTimeout(leaveUnlessAnswered, READ_ON_MS.reasoning);
  }

  #onTimeout(): void {
    if (this.#paused || this.#readingOn) {
      // It is the client that has stalled.
      this.#exchange.client.destroy();
      this.#abandon(CLIENT_GONE);
      return;
    }
    this.#abandon(timeoutError(this.#attempt.target.provider));
  }

  /** We end the call. A provider that has the request bills its input, and its output so far. */
  #abandon(reason: GatewayError): void {
    if (!this.#resolve) return;
    this.#abortCall();
    this.#attempt.answered = this.#stream?.answered || this.#stream?.closing !== undefined;
    this.#fail(reason, this.#call.sent && this.#status < 300 ? this.#partialOutput : undefined);
  }

  #abortCall(): void {
    clearTimeout(this.#timer);
    this.#call.abort();
  }

  #fail(error: GatewayError, output?: Output): void {
    if (this.#resolve) this.#complete({ output, error: providerError(error, this.#attempt) });
  }

  /** A fault of our own. undici would report it as the provider's. */
  #crash(error: unknown): void {
    this.#abortCall();
    this.#resolve = undefined;
    this.#reject(error);
  }

  #noteLatency(): void {
    this.#attempt.latencyMs ??= Math.round(performance.now() - this.#startedMs);
  }

  #complete({ output, error, finish, body }: Pick<Outcome, 'output' | 'error' | 'finish' | 'body'>): void {
    this.#noteLatency();
    this.#resolve?.({
      output,
      error,
      finish,
      body,
      called: true,
      committed: this.#committed,
      latencyMs: this.#attempt.latencyMs ?? 0,
    });
    this.#resolve = undefined;
  }
}
