import type { Logger } from 'pino';
import { hasStatus, type KubeClient, type KubeObject, kubePath } from '../clients/kube.ts';
import type { Snapshot } from '../crds/snapshot.ts';
import { sameBlocks } from '../crds/snapshot-blocks.ts';
import {
  cutSnapshot,
  HEAD_KEY,
  HEAD_NAME,
  type Head,
  MAX_PARTS,
  PART_KEY,
  PART_KINDS,
  type PartKind,
  type PartReader,
  packSection,
  parseHead,
  partField,
  partName,
  readParts,
  type Section,
  type SnapshotBlocks,
  SnapshotReader,
} from '../crds/snapshot-objects.ts';
import { type ClusterCache, MANAGED_LABELS } from './cluster-cache.ts';
import { inParallel } from './in-parallel.ts';

interface Published {
  headJson: string;
  head: Head;
  snapshot: Snapshot;
  blocks: SnapshotBlocks;
}

/** Writes snapshots: the parts into the set that gateways are not reading, and then the head. */
export class Publisher {
  readonly #kube: KubeClient;
  readonly #cache: ClusterCache;
  readonly #namespace: string;
  readonly #log: Logger;
  readonly #readPart: PartReader = (kind, name) => this.#cache[kind].get(this.#namespace, name);
  #published: Published | undefined;

  constructor(kube: KubeClient, cache: ClusterCache, namespace: string, log: Logger) {
    this.#kube = kube;
    this.#cache = cache;
    this.#namespace = namespace;
    this.#log = log;
  }

  /** The last snapshot that was whole in the cluster, even if an earlier operator wrote it. */
  async current(): Promise<Snapshot | undefined> {
    const headJson = this.#headJson;
    if (headJson !== undefined && headJson !== this.#published?.headJson) {
      try {
        const head = parseHead(headJson);
        const snapshot = await new SnapshotReader(this.#readPart).read(head);
        this.#published = { headJson, head, snapshot, blocks: cutSnapshot(snapshot) };
      } catch (error) {
        this.#log.warn(
          { cause: (error as Error).message },
          'the published snapshot is damaged; replacing it',
        );
      }
    }
    return this.#published?.snapshot;
  }

  /** Gives the revision that holds `snapshot`. Writes nothing if it is already there, whole. */
  async publish(snapshot: Snapshot): Promise<number> {
    const last = this.#published;
    const blocks = cutSnapshot(snapshot, last?.blocks);
    const configMaps = await this.#writeSection('configMaps', blocks);
    const secrets = await this.#writeSection('secrets', blocks);
    const unchanged = configMaps === last?.head.configMaps && secrets === last.head.secrets;
    if (unchanged && last.headJson === this.#headJson) return last.head.revision;

    // From the clock, so that it keeps growing even if the head is deleted while no operator runs.
    const revision = Math.max(Date.now(), (last?.head.revision ?? 0) + 1);
    const head: Head = { version: snapshot.version, revision, configMaps, secrets };
    const headJson = JSON.stringify(head);
    await this.#put('configMaps', HEAD_NAME, { data: { [HEAD_KEY]: headJson } });
    this.#published = { headJson, head, snapshot, blocks };
    this.#log.info({ revision }, 'published a snapshot');
    await this.#deleteSurplusParts(head);
    return revision;
  }

  get #headJson(): string | undefined {
    return this.#cache.configMaps.get(this.#namespace, HEAD_NAME)?.data?.[HEAD_KEY];
  }

  /** Whether the cluster still holds the last snapshot, whole. */
  async isIntact(): Promise<boolean> {
    const last = this.#published;
    return (
      last !== undefined &&
      last.headJson === this.#headJson &&
      (await this.#holds('configMaps', last.head)) &&
      (await this.#holds('secrets', last.head))
    );
  }

  #holds(kind: PartKind, head: Head): Promise<boolean> {
    return readParts(kind, head[kind], this.#readPart).then(Boolean, () => false);
  }

  /** A section that is in the cluster already stays where it is. */
  async #writeSection(kind: PartKind, blocks: SnapshotBlocks): Promise<Section> {
    const last = this.#published;
    if (last && sameBlocks(blocks[kind], last.blocks[kind]) && (await this.#holds(kind, last.head)))
      return last.head[kind];
    const { section, parts } = await packSection(
      kind,
      last?.head[kind].set === 'a' ? 'b' : 'a',
      blocks[kind],
    );
    await inParallel(parts, ({ name, bytes }) =>
      this.#put(kind, name, { [partField(kind)]: { [PART_KEY]: bytes.toString('base64') } }),
    );
    return section;
  }

  async #put(kind: PartKind, name: string, content: Pick<KubeObject, 'data' | 'binaryData'>): Promise<void> {
    const object = { metadata: { name, labels: MANAGED_LABELS }, ...content };
    const create = () => this.#kube.send('POST', this.#path(kind), object);
    const replace = () => this.#kube.send('PUT', this.#path(kind, name), object);
    const [likely, otherwise] = this.#cache[kind].get(this.#namespace, name)
      ? [replace, create]
      : [create, replace];
    const written = await likely().catch((error) =>
      hasStatus(error, 404, 409) ? otherwise() : Promise.reject(error),
    );
    this.#cache[kind].remember(written);
  }

  /** Left from a larger snapshot, they would keep old credentials for good. */
  async #deleteSurplusParts(head: Head): Promise<void> {
    for (const kind of PART_KINDS) {
      for (let index = head[kind].checksums.length; index < MAX_PARTS; index++) {
        const name = partName(head[kind].set, index);
        if (this.#cache[kind].get(this.#namespace, name))
          await this.#kube.send('DELETE', this.#path(kind, name));
      }
    }
  }

  #path(kind: PartKind, name?: string): string {
    return kubePath('v1', kind.toLowerCase(), this.#namespace, name);
  }
}
