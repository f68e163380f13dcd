import type { Logger } from 'pino';
import { Heartbeats } from '../crds/clients/heartbeats.ts';
import type { KubeClient } from '../crds/clients/kube.ts';
import type { RedisClient } from '../crds/clients/redis.ts';
import { WorkLoop } from '../crds/clients/work-loop.ts';
import { compile } from '../crds/compile/compile.ts';
import { parseSpec } from '../crds/compile/context.ts';
import { ConditionCache } from '../crds/condition.ts';
import { qualifiedName, type Resource, type Verdict } from '../crds/resource.ts';
import type { Status } from '../crds/schema/status.ts';
import { isSnapshotName } from '../crds/snapshot-objects.ts';
import { ClusterCache, type ClusterResource } from './cluster-cache.ts';
import { kubeTime } from './conditions.ts';
import { type KeyToMint, Minter } from './minter.ts';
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
  log: Logger;
}

/** Lets the objects of one `kubectl apply` arrive, so that they share a snapshot. */
const GATHER_MS = 20;

/** Watches, compiles and publishes. Minting, spend and status each follow in a loop of their own. */
export class Operator {
  readonly #options: OperatorOptions;
  readonly #cache: ClusterCache;
  readonly #publisher: Publisher;
  readonly #minter: Minter;
  readonly #spend: SpendWatcher;
  readonly #statuses: StatusWriter;
  readonly #loop: WorkLoop;
  readonly #conditions = new ConditionCache();
  /** The Secrets that the last compile looked for. Changes to others are none of our business. */
  readonly #namedSecrets = new Set<string>();
  #synced = false;

  constructor(options: OperatorOptions) {
    const { kube, redis, namespace, gatewayUrl, log } = options;
    const recompile = () => this.#synced && this.#loop.request(GATHER_MS);
    const recheck = (id: string) => this.#statuses.recheck(id);
    const cache = new ClusterCache(kube, log, options, {
      onInput: recompile,
      onStatus: recheck,
      onSecret: (namespace, name) =>
        (isSnapshotName(name) || this.#namedSecrets.has(qualifiedName({ namespace, name }))) && recompile(),
      onConfigMap: (name) => isSnapshotName(name) && recompile(),
    });
    const heartbeats = redis && new Heartbeats(redis, namespace);
    this.#options = options;
    this.#cache = cache;
    this.#publisher = new Publisher(kube, cache, namespace, log);
    this.#minter = new Minter({ kube, cache, gatewayUrl, log, onOutcome: recompile });
    this.#spend = new SpendWatcher({ kube, cache, redis, log, onChange: recheck });
    this.#statuses = new StatusWriter({
      kube,
      cache,
      heartbeats,
      log,
      spendOf: (id) => this.#spend.statusOf(id),
    });
    this.#loop = new WorkLoop('publish the snapshot', log, () => this.#reconcile());

    void cache.synced().then(() => {
      log.info({ namespace, tenancy: options.tenancy }, 'watching');
      this.#synced = true;
      recompile();
    });
  }

  async stop(): Promise<void> {
    this.#cache.stop();
    await Promise.all([this.#loop, this.#minter, this.#spend, this.#statuses].map((part) => part.stop()));
  }

  async #reconcile(): Promise<void> {
    const previous = await this.#publisher.current();
    const resources = new Map(this.#cache.resources);
    const mintedAt = new Map<Resource, number>();
    this.#namedSecrets.clear();
    const { snapshot, statuses, toMint } = compile({
      namespace: this.#options.namespace,
      resources: [...resources.values()],
      tenants: this.#cache.tenants,
      previous,
      conditions: this.#conditions,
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
    this.#minter.follow(toMint as KeyToMint[]);
    this.#spend.follow(snapshot.config);

    const reports = new Map<string, Report>();
    for (const [id, resource] of resources) {
      reports.set(id, {
        resource,
        verdict: statuses.get(id) as Verdict,
        fields: tokenFields(resource, mintedAt.get(resource)),
      });
    }
    try {
      this.#statuses.update(reports, { revision: await this.#publisher.publish(snapshot) });
    } catch (error) {
      this.#statuses.update(reports, { failure: (error as Error).message });
      throw error;
    }
  }
}

function tokenFields(resource: Resource, mintedAtMs: number | undefined): Status {
  if (mintedAtMs !== undefined) return { secretName: resource.metadata.name, mintedAt: kubeTime(mintedAtMs) };
  const parsed = resource.kind === 'VirtualKey' ? parseSpec(resource, resource.kind) : undefined;
  return { secretName: parsed?.ok ? parsed.value.secretRef?.name : undefined };
}
