import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { ConditionCache } from '../crds/condition.ts';
import type { Snapshot } from '../crds/snapshot.ts';
import { AdminGuard, type AdminLogin } from './admin/admin-guard.ts';
import { addAdminRoutes } from './admin/admin-routes.ts';
import { addLiveSocket } from './admin/live-socket.ts';
import { Config } from './config/config.ts';
import type { Settings } from './config/settings.ts';
import type { ConfigSource } from './config/source.ts';
import type { ResponseCache } from './features/cache/response-cache.ts';
import { JobWatcher } from './features/jobs/job-watcher.ts';
import { McpServers } from './features/mcp/mcp-servers.ts';
import type { Plugin } from './features/plugins/plugin.ts';
import { BatchingLedger } from './ledger/batching-ledger.ts';
import type { LedgerStore } from './ledger/store.ts';
import type { LogSink } from './observe/log-sink.ts';
import { RequestMetrics } from './observe/metrics/request-metrics.ts';
import { announceSlow } from './observe/observed-request.ts';
import { startTracing } from './observe/tracing/tracing.ts';
import { ModelDiscovery } from './providers/discovery.ts';
import { httpTransport } from './providers/http-transport.ts';
import { HubMappings } from './providers/huggingface/mappings.ts';
import { Logins } from './providers/login/logins.ts';
import { KeyHealth } from './request/call/key-health.ts';
import { ProviderQueues } from './request/call/provider-queue.ts';
import type { GatewayState } from './server/gateway-state.ts';
import { acceptHttp2 } from './server/h2c.ts';
import { InFlight } from './server/in-flight.ts';
import { Overload } from './server/overload.ts';
import { addInferenceRoutes, createServer } from './server/routes.ts';
import type { OwnerStore } from './stores/owner-store.ts';
import type { RecordStore } from './stores/record-store.ts';
import { StoredObjects } from './stores/stored-objects.ts';

export interface GatewayOptions {
  source: ConfigSource;
  store: LedgerStore;
  owners: OwnerStore;
  records: RecordStore;
  logSink: LogSink;
  cache: ResponseCache | undefined;
  plugins: readonly Plugin[];
  version: string;
  settings: Settings;
  host: string;
  port: number;
  adminPort: number | undefined;
  adminLogin: AdminLogin | undefined;
  log: Logger;
}

export interface Gateway {
  url: string;
  /**
   * Goes unready, takes requests for `delayMs` more, lets them finish, settles and closes.
   * `hurry` ends the open requests at once, as the shutdown timeout does.
   */
  drain(delayMs: number, hurry: AbortSignal): Promise<void>;
}

/** After being cancelled, how long requests get to send their error and settle. */
const CANCEL_GRACE_MS = 3000;
const ANNOUNCE_INTERVAL_MS = 1000;
const LISTEN_BACKLOG = 4096;

export async function startGateway({
  source,
  store,
  owners,
  records,
  logSink,
  cache,
  plugins,
  version,
  settings,
  host,
  port,
  adminPort,
  adminLogin,
  log,
}: GatewayOptions): Promise<Gateway> {
  const { timeout: timeoutMs, holdLifetime: holdLifetimeMs } = settings.ledger;
  const ledger = new BatchingLedger(store, { timeoutMs, holdLifetimeMs, log });
  const http = httpTransport();
  const [health, queues, inFlight, conditions] = [
    new KeyHealth(),
    new ProviderQueues(),
    new InFlight(),
    new ConditionCache(),
  ];
  const storedObjects = new StoredObjects(records, settings.requests.stateLifetime);
  const base = {
    settings,
    ledger,
    http: http.send,
    logins: new Logins(),
    records,
    storedObjects,
    logSink,
    metrics: new RequestMetrics(settings.metrics, plugins),
    log,
    now: Date.now,
    random: Math.random,
  };
  const jobs: JobWatcher = new JobWatcher(base, () => state.config);
  const services = {
    ...base,
    health,
    queues,
    owners,
    jobs,
    discovery: new ModelDiscovery(base),
    hubMappings: new HubMappings(),
    overload: new Overload(settings.overload, log),
    version,
    mcp: new McpServers({ agentFor: http.agentFor, listLifetimeMs: settings.mcp.listLifetime, version, log }),
    cache,
    plugins,
    tracing: await startTracing(version, log),
  };
  const state: GatewayState = {
    services,
    inFlight,
    config: undefined,
    loaded: undefined,
    phase: 'serving',
    keptAlive: new WeakSet(),
  };

  const following = source((snapshot, revision = (state.loaded?.revision ?? 0) + 1) => {
    if (!state.config) jobs.start();
    state.config = new Config(snapshot, conditions);
    state.loaded = { revision, atMs: Date.now() };
    queues.configure(snapshot.config.providers);
    log.info(countsOf(snapshot), 'configuration loaded');
  });
  // Finds a wrong address or password now, not at the first request.
  ledger.probe();

  const app = createServer(state);
  const admin = adminPort === undefined ? app : createServer(state);
  const http2 = acceptHttp2(app.server);
  app.server.on('connection', (socket) => state.phase === 'closing' || state.keptAlive.add(socket));
  services.overload.watch(app.server);
  addInferenceRoutes(app, state);
  const guard = new AdminGuard(adminLogin, host);
  addAdminRoutes(admin, state, guard);
  const liveSocket = addLiveSocket(admin.server, logSink.live, guard);
  setInterval(() => announceSlow(inFlight.exchanges), ANNOUNCE_INTERVAL_MS).unref();
  const url = await listen(app, host, port);
  const adminUrl = adminPort === undefined ? undefined : await listen(admin, host, adminPort);
  log.info({ url, adminUrl }, 'listening');

  async function drain(delayMs: number, hurry: AbortSignal): Promise<void> {
    const pause = (ms: number, signal?: AbortSignal) =>
      sleep(ms, undefined, { signal, ref: false }).catch(() => {});
    log.info({ inFlight: inFlight.size }, 'draining');
    state.phase = 'draining';
    inFlight.closeConnectionsAfterReply();
    http2.goAway();
    await pause(delayMs, hurry);
    state.phase = 'closing';
    http2.goAway();
    await Promise.race([inFlight.quiet(), pause(settings.shutdown.timeout, hurry)]);
    state.phase = 'closed';
    if (inFlight.size > 0) {
      log.warn({ inFlight: inFlight.size }, 'ending the requests that are still open');
      inFlight.cancelAll();
      await Promise.race([inFlight.idle(), pause(CANCEL_GRACE_MS)]);
    }
    liveSocket.close();
    http2.closeAll();
    await Promise.all([jobs.stop(), services.mcp.close()]);
    cache?.close();
    await Promise.all([app.close(), admin === app || admin.close(), following.stop(), http.close()]);
    // The feed goes first, since the ledger closes the connection that they share.
    await Promise.all([
      logSink.requestLog?.close(),
      services.tracing?.close(),
      logSink.live.flush().then(() => ledger.close()),
    ]);
    log.info('stopped');
  }
  return { url, drain };
}

async function listen(app: FastifyInstance, host: string, port: number): Promise<string> {
  try {
    await app.listen({ host, port, backlog: LISTEN_BACKLOG });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    throw new Error(
      `Port ${port} on ${host} is in use. Stop what listens there, or choose another with --port.`,
    );
  }
  return `http://${host.includes(':') ? `[${host}]` : host}:${(app.server.address() as AddressInfo).port}`;
}

function countsOf({ config }: Snapshot): Record<string, number> {
  return Object.fromEntries(Object.entries(config).map(([kind, entries]) => [kind, entries.length]));
}
