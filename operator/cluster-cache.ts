import type { Logger } from 'pino';
import { type KubeClient, type KubeObject, kubePath } from '../clients/kube.ts';
import { WatchedObjects } from '../clients/watched-objects.ts';
import { TEAM_LABEL, type Tenant, tenantOf } from '../crds/compile/context.ts';
import { ROTATE_ANNOTATION } from '../crds/minted-token.ts';
import { type Resource, resourceId } from '../crds/resource.ts';
import { API_VERSION, KIND_NAMES, KINDS, type Kind } from '../crds/schema/kinds.ts';
import type { Status } from '../crds/schema/status.ts';

export const MANAGED_LABELS = { 'app.kubernetes.io/managed-by': 'weir' };

export interface LiveResource extends KubeObject {
  spec?: unknown;
  status?: Status;
}

export interface ClusterResource extends Resource {
  metadata: Resource['metadata'] & { uid: string; generation: number };
}

export interface CacheListener {
  /** Something that compile() reads has changed. */
  onInput(isNewKey?: boolean): void;
  onStatus(id: string): void;
  onSecret(namespace: string, name: string, isNewToken: boolean): void;
  onConfigMap(name: string): void;
}

// Large or numerous, and never an API key.
const IGNORED_SECRET_TYPES = [
  'helm.sh/release.v1',
  'kubernetes.io/service-account-token',
  'kubernetes.io/tls',
  'kubernetes.io/dockerconfigjson',
];

/** Everything that the operator reads from the cluster. */
export class ClusterCache {
  /** By `resourceId`. An entry is replaced only by a change that matters to compile(). */
  readonly resources = new Map<string, ClusterResource>();
  readonly secrets: WatchedObjects;
  readonly configMaps: WatchedObjects;
  readonly kinds = {} as Record<Kind, WatchedObjects<LiveResource>>;
  readonly #namespaces: WatchedObjects | undefined;
  readonly #listener: CacheListener;

  constructor(
    kube: KubeClient,
    log: Logger,
    scope: { namespace: string; tenancy: boolean },
    listener: CacheListener,
  ) {
    const watched = scope.tenancy ? undefined : scope.namespace;
    const metadataOf = (before?: KubeObject, after?: KubeObject) =>
      ((after ?? before) as KubeObject).metadata;
    this.#listener = listener;
    for (const kind of KIND_NAMES) {
      this.kinds[kind] = new WatchedObjects<LiveResource>(kube, log, {
        path: kubePath(API_VERSION, KINDS[kind].plural, watched),
        onChange: (before, after) => this.#onResource(kind, metadataOf(before, after), after),
      });
    }
    this.secrets = new WatchedObjects(kube, log, {
      path: kubePath('v1', 'secrets', watched),
      selectors: { fieldSelector: IGNORED_SECRET_TYPES.map((type) => `type!=${type}`).join(',') },
      onChange(before, after) {
        const { namespace = '', name } = metadataOf(before, after);
        listener.onSecret(
          namespace,
          name,
          !before && after?.metadata.ownerReferences?.[0]?.kind === 'VirtualKey',
        );
      },
    });
    this.configMaps = new WatchedObjects(kube, log, {
      path: kubePath('v1', 'configmaps', scope.namespace),
      selectors: {
        labelSelector: Object.entries(MANAGED_LABELS)
          .map((label) => label.join('='))
          .join(','),
      },
      onChange: (before, after) => listener.onConfigMap(metadataOf(before, after).name),
    });
    this.#namespaces = scope.tenancy
      ? new WatchedObjects(kube, log, {
          path: kubePath('v1', 'namespaces'),
          selectors: { labelSelector: TEAM_LABEL },
          onChange: () => listener.onInput(),
        })
      : undefined;
  }

  /** Until this settles the cache is partial, and publishing from it would revoke keys and lift limits. */
  async synced(): Promise<void> {
    await Promise.all(this.#watches.map((watch) => watch.synced));
  }

  get tenants(): Map<string, Tenant> {
    const tenants = new Map<string, Tenant>();
    for (const { metadata } of this.#namespaces?.values() ?? []) {
      const tenant = tenantOf(metadata.labels);
      if (tenant) tenants.set(metadata.name, tenant);
    }
    return tenants;
  }

  stop(): void {
    for (const watch of this.#watches) watch.stop();
  }

  get #watches() {
    return [
      ...Object.values(this.kinds),
      this.secrets,
      this.configMaps,
      ...(this.#namespaces ? [this.#namespaces] : []),
    ];
  }

  #onResource(kind: Kind, given: KubeObject['metadata'], live: LiveResource | undefined): void {
    const metadata = given as ClusterResource['metadata'];
    const id = resourceId({ kind, metadata });
    const known = this.resources.get(id)?.metadata;
    if (!live || live.metadata.deletionTimestamp) this.resources.delete(id);
    else if (
      known?.uid === metadata.uid &&
      known.generation === metadata.generation &&
      known.annotations?.[ROTATE_ANNOTATION] === metadata.annotations?.[ROTATE_ANNOTATION]
    ) {
      this.#listener.onStatus(id);
      return;
    } else this.resources.set(id, { kind, metadata, spec: live.spec });
    this.#listener.onInput(kind === 'VirtualKey' && !known);
  }
}
