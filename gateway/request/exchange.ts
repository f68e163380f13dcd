import type { IncomingMessage } from 'node:http';
import type { LogEntry } from '../admin/api-shapes.ts';
import type { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import { newRowId } from '../base/row-id.ts';
import { Spools } from '../base/uploads/spool.ts';
import type { Config, VirtualKey } from '../config/config.ts';
import type { CacheDebug, CacheUse } from '../features/cache/cache-use.ts';
import type { PluginRun } from '../features/plugins/plugin-run.ts';
import { contentFor, type LoggedContent } from '../observe/logged-content.ts';
import type { RequestTrace } from '../observe/tracing/request-trace.ts';
import type { Compat } from '../protocols/notes.ts';
import type { ClientProtocol, InferenceRequest, RequestContext } from '../protocols/protocol.ts';
import type { Pin } from '../stores/owner-store.ts';
import type { Attempt } from './attempt.ts';
import { ClientConnection, type ClientSocket } from './relay/client-connection.ts';
import type { Route } from './route/route.ts';
import type { Services } from './services.ts';

/** One client request, from arrival to its log line. */
export class Exchange {
  readonly id: string;
  /** Unlike `id`, never the client's choice. */
  readonly inferenceId = newRowId(Date.now());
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
  localType: string | undefined;
  request: InferenceRequest | undefined;
  route: Route | undefined;
  forwardedHeaders: Record<string, string> = {};
  compat: Compat;
  pin: Pin | undefined;
  /** A provider has refused the signatures on earlier reasoning, so further tries go without. */
  distrustSignatures = false;
  error: GatewayError | undefined;
  /** Kept only for plugins, the cache and MCP tools. */
  body: Buffer | undefined;
  receivedBytes = 0;
  bufferedBytes = 0;
  /** The plugins that it has entered. */
  plugins: PluginRun[] | undefined;
  readonly trace: RequestTrace | undefined;
  /** Set if the request log is to hold its prompt and reply. */
  readonly content: LoggedContent | undefined;
  /** It has a row that says "processing". */
  announced = false;
  cacheUse: CacheUse | undefined;
  /** What `extra_fields` says of the cache. */
  cacheDebug: CacheDebug | undefined;
  cache: LogEntry['cache'];
  /** Is given a stream's events as the provider's side makes them. */
  copyEvents: ((events: string) => void) | undefined;
  toolCalls: LogEntry['tool_calls'];
  /** Set on a request that Weir makes on another's behalf. */
  readonly parent: Exchange | undefined;

  constructor(
    services: Services,
    config: Config | undefined,
    protocol: ClientProtocol,
    context: RequestContext,
    incoming: IncomingMessage,
    response: ClientSocket,
    parent?: Exchange,
  ) {
    const givenId = header(context.headers, 'x-request-id');
    this.parent = parent;
    this.id = givenId && /^[ -~]{1,200}$/.test(givenId) ? givenId : this.inferenceId;
    this.services = services;
    this.config = config;
    this.protocol = protocol;
    this.context = context;
    this.compat = services.settings.compat;
    this.incoming = incoming;
    this.client = new ClientConnection(response, protocol);
    this.trace = parent
      ? parent.trace?.inner(this.startedMs)
      : services.tracing?.start(incoming, this.startedMs);
    this.content = this.client.tap = parent
      ? undefined
      : contentFor(services.settings.requestLog, context.headers, protocol);
    if (incoming.headers.te?.includes('trailers') && incoming.httpVersion !== '1.0') {
      this.client.trailers = {
        names: 'Request-Cost',
        values: () => ({ 'Request-Cost': `nanousd=${this.costNanoUsd}` }),
      };
    }
  }

  /** For when nothing more can be sent to a provider. A long stream need not keep its prompt. */
  releaseBody(): void {
    this.services.overload.release(this.bufferedBytes);
    this.bufferedBytes = 0;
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
