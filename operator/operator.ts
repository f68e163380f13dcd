import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { CatalogRefresher, type CatalogSettings } from '../clients/catalog-refresher.ts';
import { Heartbeats } from '../clients/heartbeats.ts';
import type { KubeClient } from '../clients/kube.ts';
import type { RedisClient } from '../clients/redis.ts';
import { WorkLoop } from '../clients/work-loop.ts';
import { compile } from '../crds/compile/compile.ts';
import { parseSpec } from '../crds/compile/context.ts';
import { ConditionCache } from '../crds/condition.ts';
import { qualifiedName, type Resource, type Verdict } from '../crds/resource.ts';
import { KIND_NAMES } from '../crds/schema/kinds.ts';

import type { RefreshedCatalog } from '../crds/snapshot.ts';
import { isSnapshotName, partName } from '../crds/snapshot-objects.ts';
import { ClusterCache, type ClusterResource } from './cluster-cache.ts';

import type { OperatorMetrics } from './metrics.ts';
import { type KeyToMint, Minter } from './minter.ts';
import { pace } from './pace.ts';
import { Publisher } from './publisher.ts';
import { SpendWatcher } from './spend-watcher.ts';
import { type Report, StatusWriter } from './status-writer.ts';

export interface OperatorOptions {
  kube: KubeClient;
  redis: RedisClient | undefined;
  namespace: string;
  tenancy: boolean;
  /** Where applications reach the gateways, without a trailing slash. */
  gatewayUrl: string;
  /** Writes a second, for tokens, status and Events together. */
  writeRate: number;
  /** False once another replica may have taken over. */
  mayWrite(): boolean;
  catalog: CatalogSettings;
  alertHosts: readonly string[];
  metrics: OperatorMetrics;
  log: Logger;
}

/** Lets the objects of one `kubectl apply` arrive, so that they share a snapshot. */
const GATHER_MS = 20;
/** While keys come by the thousand, a snapshot for every few would leave no time to mint. Edits never wait so. */
const BULK_GATHER_MS = 3000;
/** Snapshots have a rate of their own, so that no backlog of status delays a revocation. */
const SNAPSHOT_WRITE_RATE = 50;

/** Watches, compiles and publishes. Minting, spend and status each follow in a loop of their own. */
export class Operator {
  readonly #options: OperatorOptions;
  readonly #cache: ClusterCache;
  readonly #publisher: Publisher;
  readonly #minter: Minter;
  readonly #spend: SpendWatcher;
  readonly #statuses: StatusWriter;
  readonly #loop: WorkLoop;
  readonly #clients: KubeClient[];
  readonly #conditions = new ConditionCache();
  /** The Secrets that the last compile looked for. Changes to others are none of our business. */
  readonly #namedSecrets = new Set<string>();
  #catalog: CatalogRefresher | undefined;
  #synced = false;
  #inputChanged = true;

  constructor(options: OperatorOptions) {
    const { redis, namespace, gatewayUrl, log } = options;
    const kube = pacedClient(options, 'upkeep', options.writeRate);
    const snapshotClient = pacedClient(options, 'snapshot', SNAPSHOT_WRITE_RATE);
    this.#clients = [kube, snapshotClient];
    const recompile = (isNewKey = false) => {
      this.#inputChanged = true;
      if (this.#synced) this.#loop.request(isNewKey && this.#minter.backlogged ? BULK_GATHER_MS : GATHER_MS);
    };
    const inspect = () => this.#synced && this.#loop.request(GATHER_MS);
    const recheck = (id: string) => this.#statuses.recheck(id);
    const cache = new ClusterCache(kube, log, options, {
      onInput: recompile,
      onStatus: recheck,
      onSecret: (namespace, name, isNewToken) => {
        if (this.#namedSecrets.has(qualifiedName({ namespace, name }))) recompile(isNewToken);
        if (isSnapshotName(name)) (namespace === options.namespace ? inspect : recompile)();
      },
      onConfigMap: (name) => isSnapshotName(name) && inspect(),
    });
    const heartbeats = redis && new Heartbeats(redis, namespace);
    this.#options = options;
    this.#cache = cache;
    this.#publisher = new Publisher(snapshotClient, cache, namespace, log);
    this.#minter = new Minter({ kube, cache, gatewayUrl, log, onOutcome: recompile });
    this.#spend = new SpendWatcher({ kube, cache, redis, log, onChange: recheck });
    this.#statuses = new StatusWriter({
      kube,
      cache,
      heartbeats,
      log,
      spendOf: (id) => this.#spend.statusOf(id),
    });
    this.#loop = new WorkLoop('publish the snapshot', log, () => this.#timedReconcile());

    void cache.synced().then(() => {
      log.info({ namespace, tenancy: options.tenancy }, 'watching');
      this.#synced = true;
      recompile();
    });
  }

  get synced(): boolean {
    return this.#synced;
  }

  async stop(): Promise<void> {
    this.#cache.stop();
    await Promise.all([this.#loop, this.#minter, this.#spend, this.#statuses].map((part) => part.stop()));
    this.#catalog?.stop();
    this.#options.metrics.catalogUp.reset();
    for (const client of this.#clients) client.close();
    this.#options.metrics.resources.reset();
  }

  /** Two operators that both wrote a status would undo each other for ever. */
  #hasOwnOperator(namespace: string): boolean {
    return (
      namespace !== this.#options.namespace &&
      this.#cache.secrets.get(namespace, partName('a', 0)) !== undefined
    );
  }

  async #timedReconcile(): Promise<void> {
    // Our own writes come back as changes, just when the gateways need the CPU.
    if (!this.#inputChanged && (await this.#publisher.isIntact())) return;
    this.#inputChanged = false;
    const finish = this.#options.metrics.reconciles.startTimer();
    try {
      await this.#reconcile();
      finish({ result: 'ok' });
    } catch (error) {
      this.#inputChanged = true;
      finish({ result: 'error' });
      throw error;
    }
  }

  /** The published copy is the last good one, so it outlives a restart and a change of leader. */
  #followCatalog(saved: Partial<RefreshedCatalog> | undefined): CatalogRefresher | undefined {
    const { catalog, log, metrics } = this.#options;
    if (!catalog.url) return undefined;
    return new CatalogRefresher({
      url: catalog.url,
      refreshMs: catalog.refresh,
      saved,
      log,
      onChange: () => {
        this.#inputChanged = true;
        this.#loop.request();
      },
      onResult(taken) {
        metrics.catalogUp.set({ source: 'refreshed' }, Number(taken));
        if (!taken) metrics.catalogFailures.inc();
      },
    });
  }

  async #reconcile(): Promise<void> {
    const previous = await this.#publisher.current();
    this.#catalog ??= this.#followCatalog(previous?.config);
    const resources = new Map(this.#cache.resources);
    const mintedAt = new Map<Resource, number>();
    this.#namedSecrets.clear();
    const { snapshot, statuses, toMint } = compile({
      namespace: this.#options.namespace,
      resources: [...resources.values()],
      tenants: this.#cache.tenants,
      previous,
      conditions: this.#conditions,
      alertHosts: this.#options.alertHosts,
      secretData: (namespace, name) => {
        this.#namedSecrets.add(qualifiedName({ namespace, name }));
        const secret = this.#cache.secrets.get(namespace, name);
        return secret && (secret.data ?? {});
      },
      mintedToken: (key) => {
        this.#namedSecrets.add(qualifiedName(key.metadata));
        const minted = this.#minter.tokenOf(key as ClusterResource);
        if ('history' in minted) mintedAt.set(key, minted.history.mintedAtMs);
        return minted;
      },
    });
    Object.assign(snapshot.config, this.#catalog?.current);
    // Gateways first: all that follows would delay them.
    const publication = await this.#publisher.publish(snapshot).then(
      (revision) => ({ revision }),
      ({ message }: Error) => ({ failure: message }),
    );
    this.#minter.follow(toMint as KeyToMint[]);
    this.#spend.follow(snapshot.config);

    const reports = new Map<string, Report>();
    for (const [id, resource] of resources) {
      if (this.#hasOwnOperator(resource.metadata.namespace)) continue;
      reports.set(id, {
        resource,
        verdict: statuses.get(id) as Verdict,
        fields: tokenFields(resource, mintedAt.get(resource)),
      });
    }
    this.#statuses.update(reports, publication);
    countResources(this.#options.metrics, reports.values());
    if ('failure' in publication) throw new Error(publication.failure);
    this.#options.metrics.revision.set(publication.revision);
  }
}

function pacedClient({ kube, mayWrite, metrics }: OperatorOptions, purpose: string, perSecond: number) {
  const turn = pace(perSecond);
  return kube.gated(async () => {
    const waitMs = mayWrite() ? turn() : 0;
    if (waitMs > 0) await sleep(waitMs);
    if (!mayWrite()) throw new Error('This replica no longer holds the Lease');
    metrics.writes.inc({ purpose });
  });
}

function countResources({ resources }: OperatorMetrics, reports: Iterable<Report>): void {
  const groups = Map.groupBy(reports, ({ resource, verdict }) =>
    verdict.invalid.length + verdict.unresolved.length === 0
      ? `${resource.kind} sound`
      : `${resource.kind} broken`,
  );
  for (const kind of KIND_NAMES)
    for (const state of ['sound', 'broken'])
      resources.set({ kind, state }, groups.get(`${kind} ${state}`)?.length ?? 0);
}

function tokenFields(resource: Resource, mintedAtMs: number | undefined): Report['fields'] {
  if (mintedAtMs !== undefined) return { secretName: resource.metadata.name, mintedAtMs };
  const parsed = resource.kind === 'VirtualKey' ? parseSpec(resource, resource.kind) : undefined;
  return { secretName: parsed?.ok ? parsed.value.secretRef?.name : undefined };
}
