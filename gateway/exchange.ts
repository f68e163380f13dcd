import { randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Config, VirtualKey } from './config/config.ts';
import type { GatewayError } from './errors.ts';
import { header } from './headers.ts';
import type { Reading } from './ledger/ledger.ts';
import type { Compat, Notes } from './protocols/notes.ts';
import type { ClientProtocol, InferenceRequest, RequestContext } from './protocols/protocol.ts';
import type { Usage } from './protocols/usage.ts';
import type { Cost, Price } from './providers/price.ts';
import type { ProviderKey } from './providers/provider.ts';
import { ClientConnection } from './relay/client-connection.ts';
import type { Route } from './route/route.ts';
import type { Target } from './route/target.ts';
import type { Services } from './services.ts';
import type { Pin } from './state/state-store.ts';
import { Spools } from './uploads/spool.ts';

/** One try at one target with one provider key. The phases fill it in as they run. */
export interface Attempt {
  target: Target;
  key?: ProviderKey;
  /** The price at the time of admission, by service tier. */
  price?: (serviceTier: string | undefined) => Price | undefined;
  /** The cap that Weir added, per choice, because the request named none. */
  outputCap?: number;
  /** The latest state of the target's counters. */
  reading?: Reading;
  notes?: Notes;
  /** What the call logged in with, to be kept out of everything that comes back. */
  secrets?: string[];
  upstreamHeaders?: IncomingHttpHeaders;
  /** Until the first content of a stream, or the whole of any other reply. */
  latencyMs?: number;
  usage?: Usage;
  /** The provider did not count all of `usage`. */
  estimated?: boolean;
  /** Absent if nothing was used or the model has no price. */
  cost?: Cost;
  error?: GatewayError;
}

/** One client request, from arrival to its log line. */
export class Exchange {
  readonly id: string;
  /** Unlike `id`, never the client's choice. */
  readonly inferenceId = randomUUID();
  readonly startedMs = performance.now();
  readonly services: Services;
  /** The snapshot that the request began with. */
  readonly config: Config | undefined;

  readonly protocol: ClientProtocol;
  readonly context: RequestContext;
  readonly incoming: IncomingMessage;
  readonly client: ClientConnection;
  readonly attempts: Attempt[] = [];
  readonly spools = new Spools();
  key: VirtualKey | undefined;
  /** Set for a route that Weir answers itself. */
  ownType: string | undefined;
  request: InferenceRequest | undefined;
  route: Route | undefined;
  forwardedHeaders: Record<string, string> = {};
  compat: Compat;
  pin: Pin | undefined;
  /** A provider has refused the signatures on earlier reasoning, so further tries go without. */
  distrustSignatures = false;
  error: GatewayError | undefined;

  constructor(
    services: Services,
    config: Config | undefined,
    protocol: ClientProtocol,
    context: RequestContext,
    incoming: IncomingMessage,
    response: ServerResponse,
  ) {
    const givenId = header(incoming.headers, 'x-request-id');
    this.id = givenId && /^[ -~]{1,200}$/.test(givenId) ? givenId : this.inferenceId;
    this.services = services;
    this.config = config;
    this.protocol = protocol;
    this.context = context;
    this.compat = services.settings.compat;
    this.incoming = incoming;
    this.client = new ClientConnection(response, protocol);
    if (incoming.headers.te?.includes('trailers') && incoming.httpVersion !== '1.0') {
      this.client.trailers = {
        names: 'Request-Cost',
        values: () => ({ 'Request-Cost': `nanousd=${this.costNanoUsd}` }),
      };
    }
  }

  get costNanoUsd(): number {
    return this.attempts.reduce((sum, { cost }) => sum + (cost?.totalNanoUsd ?? 0), 0);
  }

  get elapsedMs(): number {
    return Math.round(performance.now() - this.startedMs);
  }
}
