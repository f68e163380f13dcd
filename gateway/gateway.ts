import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { firstConnection, type RedisClient } from '../clients/redis.ts';
import { ConditionCache } from '../crds/condition.ts';
import type { Snapshot } from '../crds/snapshot.ts';
import { AdminGuard, type AdminLogin } from './admin/admin-guard.ts';
import { addAdminRoutes } from './admin/admin-routes.ts';
import { addLiveSocket, isLiveUpgrade } from './admin/live-socket.ts';
import { FairMap } from './base/fair-map.ts';
import { memoryLimits } from './base/memory.ts';
import { Config } from './config/config.ts';
import type { Settings } from './config/settings.ts';
import type { ConfigSource } from './config/source.ts';
import { alertsFeature } from './features/alerts/alerts.ts';
import { asyncFeature } from './features/async/async.ts';
import { billingFeature } from './features/billing/billing.ts';
import { cacheFeature } from './features/cache/cache.ts';
import { jobsFeature } from './features/jobs/jobs.ts';
import { mcpFeature } from './features/mcp/mcp.ts';
import { pluginsFeature } from './features/plugins/plugins.ts';
import { quotaFeature } from './features/quota/quota.ts';
import { totalsFeature } from './features/totals/totals.ts';
import { BatchingLedger } from './ledger/batching-ledger.ts';
import { EmbeddedStore } from './ledger/embedded-store.ts';
import { RedisStore } from './ledger/redis-store.ts';
import { openSpendFile } from './ledger/spend-file.ts';
import { openObservability } from './observe/observability.ts';
import { ObservedRequest } from './observe/observed-request.ts';
import { ModelDiscovery } from './providers/discovery.ts';
import { httpTransport } from './providers/http-transport.ts';
import { HubMappings } from './providers/huggingface/mappings.ts';
import { ProviderLists } from './providers/listed-models.ts';
import { Logins } from './providers/login/logins.ts';
import { HoldQueue } from './request/admit/hold-queue.ts';
import { RecentSpend } from './request/admit/recent-spend.ts';
import { KeyHealth } from './request/call/key-health.ts';
import { ProviderQueues } from './request/call/provider-queue.ts';
import { Capacity } from './request/capacity/capacity.ts';
import { Turns } from './request/capacity/turns.ts';
import type { RequestServices } from './request/exchange.ts';
import { Features } from './request/features.ts';
import { Workers } from './request/offload/workers.ts';
import { drainRequests } from './server/drain.ts';
import type { GatewayState } from './server/gateway-state.ts';
import { acceptHttp2 } from './server/h2c.ts';
import { InFlight } from './server/in-flight.ts';
import { listen } from './server/listen.ts';
import { Overload } from './server/overload.ts';
import { addInferenceRoutes, createServer } from './server/routes.ts';
import { embeddedOwnerStore } from './stores/embedded-owners.ts';
import { embeddedRecords } from './stores/embedded-records.ts';
import { KeyUsers } from './stores/key-users.ts';
import { LoginPace } from './stores/login-pace.ts';
import { PendingWrites } from './stores/pending-writes.ts';
import { redisOwnerStore } from './stores/redis-owners.ts';
import { redisRecords } from './stores/redis-records.ts';
import { StoreRoom } from './stores/store-room.ts';
import { StoredObjects } from './stores/stored-objects.ts';

export interface GatewayOptions {
  source: ConfigSource;
  /** Without it, limits and records are in `dataDir`. */
  redis: RedisClient | undefined;
  /** A URL. Without it, the request log is in `dataDir`. */
  postgres: string | undefined;
  dataDir: string;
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
  /** Takes requests for `delayMs` more, lets them finish unless `hurry` says otherwise, and closes. */
  drain(delayMs: number, hurry: AbortSignal): Promise<void>;
}

const REPORT_SLOW_MS = 1000;
const CLOSE_DATABASE_MS = 2000;
const FLUSH_WRITES_MS = 5000;

export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { source, redis, log } = options;
  const http = httpTransport();
  const ledger = openLedger(options);
  // Otherwise the first requests would find Redis away.
  const [state] = await Promise.all([
    createState(options, ledger, http.send),
    redis && firstConnection(redis),
  ]);
  const { services, features, observability } = state;

  // The first is outermost. Inside the plugins, the cache stores what the provider was sent, and hooks see its hits.
  features.register(asyncFeature());
  features.register(mcpFeature(services, http.agentFor));
  features.register(await pluginsFeature(services));
  features.register(await cacheFeature(services, redis));
  features.register(jobsFeature(services, observability));
  features.register(billingFeature(services));
  features.register(quotaFeature());
  features.register(alertsFeature(services, http.agentFor(undefined)));
  features.register(totalsFeature(services, observability.database));

  const [conditions, lists] = [new ConditionCache(), new ProviderLists()];
  const following = source((snapshot, revision = (state.loaded?.revision ?? 0) + 1) => {
    state.config = new Config(snapshot, conditions, lists);
    state.loaded = { revision, atMs: Date.now() };
    services.queues.configure(snapshot.config.providers);
    features.onConfig(state.config);
    log.info(countsOf(snapshot), 'configuration loaded');
  });
  state.catalogRefreshes = following.refreshes;
  services.discovery.follow(() => state.config?.providers.values() ?? []);
  // Finds a wrong address or password now, not at the first request.
  ledger.probe();
  const servers = await startServers(state, options);

  async function drain(delayMs: number, hurry: AbortSignal): Promise<void> {
    await drainRequests(state, servers.goAway, delayMs, hurry);
    servers.dropConnections();
    await features.close();
    await services.pendingWrites.close(FLUSH_WRITES_MS);
    await Promise.all([servers.close(), following.stop(), http.close(), services.workers.close()]);
    const { logSink, tracing, database } = observability;
    // The feed goes first, since the ledger closes the connection that they share.
    await Promise.all([
      logSink.requestLog?.close() ??
        Promise.race([database?.close(), sleep(CLOSE_DATABASE_MS, undefined, { ref: false })]),
      tracing?.close(),
      logSink.live.flush().then(() => ledger.close()),
    ]);
    log.info('stopped');
  }
  return { url: servers.url, drain };
}

function openLedger({ redis, dataDir, settings, log }: GatewayOptions): BatchingLedger {
  const { timeout: timeoutMs, holdLifetime: holdLifetimeMs } = settings.ledger;
  const store = redis ? new RedisStore(redis) : new EmbeddedStore(openSpendFile(dataDir));
  return new BatchingLedger(store, { timeoutMs, holdLifetimeMs, log });
}

async function createState(
  options: GatewayOptions,
  ledger: RequestServices['ledger'],
  http: RequestServices['http'],
): Promise<GatewayState> {
  const { redis, dataDir, settings, version, log } = options;
  const records = redis ? redisRecords(redis) : embeddedRecords(dataDir);
  const storeRoom = new StoreRoom(redis, settings);
  const calls = { http, logins: new Logins(), log, now: Date.now };
  const [features, capacity] = [new Features(), new Capacity(settings.overload, memoryLimits(), log)];
  const observability = await openObservability(options);
  const services: RequestServices = {
    ...calls,
    version,
    settings,
    ledger,
    records,
    storedObjects: new StoredObjects(records, settings.requests.stateLifetime, storeRoom),
    storeRoom,
    pendingWrites: new PendingWrites(records, log),
    owners: redis ? redisOwnerStore(redis) : embeddedOwnerStore(dataDir),
    holdQueue: new HoldQueue(),
    recentSpend: new RecentSpend(),
    restingCounters: new FairMap(2000),
    keyUsers: new KeyUsers(redis),
    health: new KeyHealth(),
    queues: new ProviderQueues(),
    discovery: new ModelDiscovery(calls),
    hubMappings: new HubMappings(),
    capacity,
    turns: new Turns(),
    workers: new Workers(capacity, log),
    features,
    observe: (exchange) => new ObservedRequest(observability, exchange),
    random: Math.random,
  };
  return {
    services,
    features,
    observability,
    overload: new Overload(settings.overload.maxDelay, capacity),
    inFlight: new InFlight(),
    config: undefined,
    loaded: undefined,
    phase: 'serving',
    keptAlive: new WeakSet(),
  };
}

async function startServers(state: GatewayState, options: GatewayOptions) {
  const { host, port, adminPort, adminLogin, redis, log } = options;
  const admin = createServer(state, isLiveUpgrade);
  const app = adminPort === undefined ? admin : createServer(state);
  const http2 = acceptHttp2(app.server);
  app.server.on('connection', (socket) => state.phase === 'closing' || state.keptAlive.add(socket));
  state.overload.watch(app.server);
  addInferenceRoutes(app, state);
  const guard = new AdminGuard(adminLogin, host, new LoginPace(redis, () => state.services.ledger.up));
  addAdminRoutes(admin, state, guard);
  const liveSocket = addLiveSocket(admin.server, state.observability.logSink.live, guard);
  setInterval(() => state.inFlight.reportSlow(), REPORT_SLOW_MS).unref();
  const url = await listen(app, host, port);
  const adminUrl = adminPort === undefined ? undefined : await listen(admin, host, adminPort);
  log.info({ url, adminUrl }, 'listening');
  return {
    url,
    goAway: http2.goAway,
    dropConnections() {
      liveSocket.close();
      http2.closeAll();
    },
    close: () => Promise.all([app.close(), admin === app || admin.close()]),
  };
}

function countsOf({ config }: Snapshot): Record<string, number> {
  return Object.fromEntries(Object.entries(config).map(([kind, entries]) => [kind, entries.length]));
}
