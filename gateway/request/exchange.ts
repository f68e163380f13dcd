import type { IncomingMessage } from 'node:http';
import { type GatewayError, OVERLOADED } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import { newRowId } from '../base/row-id.ts';
import { Spools } from '../base/uploads/spool.ts';
import type { Config, VirtualKey } from '../config/config.ts';
import type { Compat } from '../protocols/notes.ts';
import type { ClientProtocol, InferenceRequest, RequestContext } from '../protocols/protocol.ts';
import type { Pin } from '../stores/owner-store.ts';
import type { Attempt } from './attempt.ts';
import type { Claim } from './capacity/capacity.ts';
import { SMALL_BYTES } from './capacity/sizes.ts';
import type { RequestHooks, RequestObserver } from './hooks.ts';
import { ClientConnection, type ClientSocket } from './relay/client-connection.ts';
import type { Route } from './route/route.ts';
import type { Services } from './services.ts';

/** With what the layers above add to each request. */
export interface RequestServices extends Services {
  features: Services['features'] & { attach(exchange: Exchange, key: VirtualKey): void };
  observe(exchange: Exchange): RequestObserver;
}

/** One client request, from arrival to its log line. */
export class Exchange {
  readonly id: string;
  /** Unlike `id`, never the client's choice. */
  readonly inferenceId = newRowId(Date.now());
  readonly startedMs = performance.now();
  readonly services: RequestServices;
  /** The snapshot that the request began with. */
  readonly config: Config | undefined;

  readonly protocol: ClientProtocol;
  readonly context: RequestContext;
  readonly incoming: IncomingMessage;
  readonly client: ClientConnection;
  readonly attempts: Attempt[] = [];
  readonly spools = new Spools();
  key: VirtualKey | undefined;
  /** The person behind the key. A user that only the body names is known once that is read. */
  user: string | undefined;
  /** The request's type, on a route that Weir answers itself. */
  localType: string | undefined;
  request: InferenceRequest | undefined;
  route: Route | undefined;
  forwardedHeaders: Record<string, string> = {};
  compat: Compat;
  pin: Pin | undefined;
  /** What the stored things that it names add to its input. Infinite if one's size is not known. */
  storedTokens = 0;
  /** A provider has refused the signatures on earlier reasoning, so further tries go without. */
  distrustSignatures = false;
  error: GatewayError | undefined;
  /** Kept only if a feature needs it. */
  body: Buffer | undefined;
  receivedBytes = 0;
  /** What its body has taken of `claim`. */
  readonly onBodyRelease: (() => void)[] = [];
  /** Its bodies that worker threads have. */
  readonly offloaded: { close(): Promise<void> }[] = [];
  /** Of the features that have a part in it, outermost first. */
  readonly hooks: RequestHooks[] = [];
  readonly observer: RequestObserver;
  /** Set on a request that Weir makes on another's behalf. */
  readonly parent: Exchange | undefined;
  #claim: Claim | undefined;

  constructor(
    services: RequestServices,
    config: Config | undefined,
    protocol: ClientProtocol,
    context: RequestContext,
    incoming: IncomingMessage,
    response: ClientSocket,
    parent?: Exchange,
  ) {
    const givenId = header(context.headers, 'x-request-id');
    this.parent = parent;
    this.user = parent?.user;
    this.id = givenId && /^[ -~]{1,200}$/.test(givenId) ? givenId : this.inferenceId;
    this.services = services;
    this.config = config;
    this.protocol = protocol;
    this.context = context;
    this.compat = services.settings.compat;
    this.incoming = incoming;
    this.client = new ClientConnection(response, protocol);
    this.observer = services.observe(this);
    if (incoming.headers.te?.includes('trailers') && incoming.httpVersion !== '1.0') {
      this.client.trailers = {
        names: 'Request-Cost',
        values: () => ({ 'Request-Cost': `nanousd=${this.costNanoUsd}` }),
      };
    }
  }

  /** From here on the request is this key's, and the features take part. */
  runAs(key: VirtualKey): void {
    this.key = key;
    this.#claim = this.services.capacity.open(key.id);
    this.services.features.attach(this, key);
  }

  /** What it has taken of the gateway's capacity. A stranger's request has none. */
  get claim(): Claim {
    return this.#claim as Claim;
  }

  /** A larger body is parsed in a worker thread. */
  get inlineBytes(): number {
    return this.services.settings.requests.mainThreadKilobytes * 1024;
  }

  /** To be awaited before work on so many bytes. */
  takeTurn(bytes: number): Promise<void> | undefined {
    return bytes > SMALL_BYTES ? this.services.turns.wait(this.claim.key) : undefined;
  }

  /** Counts memory until the body is released. Throws if its key has no room. */
  keepForBody(bytes: number): void {
    if (!this.claim.take('memory', bytes)) throw OVERLOADED;
    this.onBodyRelease.push(() => this.claim.release('memory', bytes));
  }

  /** For when its last byte has left. */
  closeClaim(): void {
    this.#claim?.close();
  }

  /** A worker thread reads files by their numbers, so it must be done with them first. */
  closeFiles(): Promise<void> | undefined {
    if (this.offloaded.length === 0) return void this.spools.close();
    return Promise.all(this.offloaded.map((body) => body.close())).then(() => this.spools.close());
  }

  /** For when nothing more can be sent to a provider. A long stream need not keep its prompt. */
  releaseBody(): void {
    for (const release of this.onBodyRelease.splice(0)) release();
    if (this.request) this.request.origin = undefined;
    this.body = undefined;
    this.request?.release?.();
  }

  /** A stream that ends in an error has that error's. */
  get status(): number {
    return this.error?.status ?? (this.client.status || 200);
  }

  get costNanoUsd(): number {
    return this.attempts.reduce((sum, { cost }) => sum + (cost?.totalNanoUsd ?? 0), 0);
  }

  get elapsedMs(): number {
    return Math.round(performance.now() - this.startedMs);
  }
}
