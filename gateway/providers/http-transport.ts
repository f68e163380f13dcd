import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { Agent, type Dispatcher, EnvHttpProxyAgent } from 'undici';
import { decoderOf } from '../base/content-encoding.ts';
import { header } from '../base/headers.ts';
import { isPayload } from '../base/uploads/payload.ts';
import { DecodedReply } from './decoded-reply.ts';
import type { Transport, UpstreamCall, UpstreamListener, UpstreamRequest } from './transport.ts';

const CLOSED_SOCKET_CODES = ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'];
/** A socket that fails later than this was not stale: the provider may have been at work, and billing. */
const STALE_SOCKET_MS = 2000;

/** undici keeps a string or a Buffer until the reply ends, so a longer body is given as an iterable. */
const KEPT_BODY_LENGTH = 8192;
const PROXY_VARIABLES = ['HTTPS_PROXY', 'HTTP_PROXY', 'https_proxy', 'http_proxy'];

export function httpTransport(): {
  send: Transport;
  agentFor(ca: string | undefined): Dispatcher;
  close(): Promise<unknown>;
} {
  const agents = new Map<string | undefined, Dispatcher>();
  function agentFor(ca: string | undefined): Dispatcher {
    let agent = agents.get(ca);
    if (!agent) {
      // The Provider's timeout rules, so undici's own (300 s each) are off.
      const options = { headersTimeout: 0, bodyTimeout: 0, allowH2: false, connect: { ca } };
      const proxied = PROXY_VARIABLES.some((name) => process.env[name]);
      agent = proxied ? new EnvHttpProxyAgent({ ...options, requestTls: { ca } }) : new Agent(options);
      agents.set(ca, agent);
    }
    return agent;
  }
  return {
    send: (request, listener) => new HttpCall(agentFor(request.caBundle), request, listener),
    agentFor,
    close: () => Promise.all([...agents.values()].map((agent) => agent.destroy())),
  };
}

class HttpCall implements UpstreamCall, Dispatcher.DispatchHandler {
  readonly #agent: Dispatcher;
  readonly #listener: UpstreamListener;
  /** Kept only while it may be sent again. */
  #request: UpstreamRequest | undefined;
  #controller: Dispatcher.DispatchController | undefined;
  #decoded: DecodedReply | undefined;
  #sentAtMs = 0;
  #aborted = false;

  constructor(agent: Dispatcher, request: UpstreamRequest, listener: UpstreamListener) {
    this.#agent = agent;
    this.#listener = listener;
    this.#request = request;
    this.#dispatch(request);
  }

  get sent(): boolean {
    return this.#controller !== undefined;
  }

  pause(): void {
    (this.#decoded ?? this.#controller)?.pause();
  }

  resume(): void {
    (this.#decoded ?? this.#controller)?.resume();
  }

  abort(): void {
    this.#aborted = true;
    this.#decoded?.abort();
    this.#controller?.abort(new Error('aborted'));
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    this.#sentAtMs = performance.now();
    if (this.#aborted) this.abort();
  }

  onResponseStarted(): void {
    this.#request = undefined;
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: IncomingHttpHeaders,
  ): void {
    this.#request = undefined;
    if (status < 200 || this.#aborted) return;
    const decoder = decoderOf(header(headers, 'content-encoding'));
    if (decoder) {
      const source = {
        pause: () => controller.pause(),
        resume: () => controller.resume(),
        abort: () => this.abort(),
      };
      this.#decoded = new DecodedReply(decoder, this.#listener, source);
    }
    this.#listener.onStart(
      status,
      decoder ? { ...headers, 'content-encoding': undefined, 'content-length': undefined } : headers,
    );
  }

  onResponseData(_controller: unknown, chunk: Buffer): void {
    if (!this.#aborted) (this.#decoded ?? this.#listener).onData(chunk);
  }

  onResponseEnd(): void {
    if (!this.#aborted) (this.#decoded ?? this.#listener).onEnd();
  }

  onResponseError(_controller: unknown, error: NodeJS.ErrnoException): void {
    if (this.#aborted) return;
    const request = this.#request;
    this.#request = undefined;
    // A keep-alive socket can close just as it is reused. No byte came back, so one more try is safe.
    const stale = this.sent && performance.now() - this.#sentAtMs < STALE_SOCKET_MS;
    if (request && stale && CLOSED_SOCKET_CODES.includes(error.code ?? '')) this.#dispatch(request);
    else queueMicrotask(() => (this.#decoded ?? this.#listener).onError(error));
  }

  #dispatch({ method, origin, path, headers, body }: UpstreamRequest): void {
    const options: Dispatcher.DispatchOptions = { origin, path, method, headers };
    if (isPayload(body)) options.body = Readable.from(body.chunks(), { objectMode: false });
    else if (body.length <= KEPT_BODY_LENGTH) options.body = body || null;
    else {
      const bytes = typeof body === 'string' ? Buffer.from(body) : body;
      options.headers = { ...headers, 'content-length': String(bytes.length) };
      // undici takes an iterable, though its types do not say so.
      options.body = emptying([bytes]) as unknown as Readable;
    }
    this.#agent.dispatch(options, this);
  }
}

function* emptying(chunks: Buffer[]): Generator<Buffer> {
  while (chunks.length > 0) yield chunks.shift() as Buffer;
}
