import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { Heartbeats } from '../clients/heartbeats.ts';
import { hasStatus, type KubeClient, kubePath } from '../clients/kube.ts';
import { WorkLoop } from '../clients/work-loop.ts';
import type { Verdict } from '../crds/resource.ts';
import { API_VERSION, KINDS } from '../crds/schema/kinds.ts';
import type { Status } from '../crds/schema/status.ts';
import type { ClusterCache, ClusterResource, LiveResource } from './cluster-cache.ts';
import { conditionsFor, kubeTime, type Rollout } from './conditions.ts';
import { eventAbout, noticesOf, sendEvent } from './events.ts';
import { inParallel } from './in-parallel.ts';

/** Gateways usually load a snapshot well within this, so one write per edit is enough. */
const GRACE_MS = 1500;
const POLL_MS = { early: 25, late: 250 };
const WRITES_PER_PASS = 100;

export interface Report {
  resource: ClusterResource;
  verdict: Verdict;
  /** Status fields beside the conditions. */
  fields: { secretName: string | undefined; mintedAtMs?: number };
}

export type Publication = { revision: number } | { failure: string };

interface Entry extends Report {
  /** The first snapshot that held it in this form. */
  publication: Publication;
  sinceMs: number;
  loaded: boolean;
}

interface StatusOptions {
  kube: KubeClient;
  cache: ClusterCache;
  heartbeats: Heartbeats | undefined;
  /** A Budget's spend fields, or undefined while they are not known. */
  spendOf(id: string): Status | undefined;
  log: Logger;
}

/** The one place that writes status, and only when it differs. */
export class StatusWriter {
  readonly #options: StatusOptions;
  readonly #loop: WorkLoop;
  readonly #stale = new Set<string>();
  readonly #entries = new Map<string, Entry>();
  #started = false;

  constructor(options: StatusOptions) {
    this.#options = options;
    this.#loop = new WorkLoop('write status', options.log, () => this.#pass());
  }

  update(reports: ReadonlyMap<string, Report>, publication: Publication): void {
    for (const [id, report] of reports) {
      const known = this.#entries.get(id);
      const same = known !== undefined && sameReport(known, report);
      if (same && 'revision' in known.publication) continue;
      const loaded = !this.#started && this.#wasReady(report);
      this.#entries.set(id, { ...report, publication, sinceMs: same ? known.sinceMs : Date.now(), loaded });
      this.recheck(id);
    }
    if (this.#entries.size > reports.size)
      for (const id of this.#entries.keys()) if (!reports.has(id)) this.#entries.delete(id);
    this.#started = true;
  }

  recheck(id: string): void {
    this.#stale.add(id);
    this.#loop.request();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /** What an earlier operator saw loaded is still loaded. */
  #wasReady({ resource }: Report): boolean {
    const ready = this.#live(resource)?.status?.conditions?.find(({ type }) => type === 'Ready');
    return ready?.status === 'True' && ready.observedGeneration === resource.metadata.generation;
  }

  async #pass(): Promise<void> {
    // Taken before the heartbeats are read, so that no entry is judged by heartbeats older than itself.
    const due = [...this.#stale].map((id) => ({ id, entry: this.#entries.get(id) }));
    const gateways = due.some(({ entry }) => entry && !entry.loaded) ? await this.#oldestRevision() : 0;
    const writes: (() => Promise<void>)[] = [];
    for (const { id, entry } of due) {
      if (entry !== this.#entries.get(id)) continue;
      const live = entry && this.#live(entry.resource);
      this.#stale.delete(id);
      if (!entry || !live) continue;

      const rollout = this.#rollout(entry, gateways);
      const { invalid, unresolved } = entry.verdict;
      const sound = invalid.length + unresolved.length === 0;
      const waiting = sound && !entry.loaded;
      const young = Date.now() - entry.sinceMs < GRACE_MS;
      const passing = young && (waiting || unresolved[0]?.reason === 'TokenPending');
      if (waiting || passing || writes.length === WRITES_PER_PASS) {
        this.#stale.add(id);
        this.#loop.request(young ? POLL_MS.early : POLL_MS.late);
      }
      if (passing || writes.length === WRITES_PER_PASS) continue;
      const status = this.#statusOf(id, entry, live, rollout);
      if (!isDeepStrictEqual(status, live.status))
        writes.push(() => this.#write(id, entry.resource, live, status));
    }
    await inParallel(writes, (write) => write());
  }

  async #oldestRevision(): Promise<number | Error> {
    try {
      return Math.min(...((await this.#options.heartbeats?.liveRevisions()) ?? []));
    } catch (error) {
      return error as Error;
    }
  }

  #rollout(entry: Entry, gateways: number | Error): Rollout {
    const { publication } = entry;
    if (!entry.loaded) {
      if ('failure' in publication) return { state: 'PublishFailed', cause: publication.failure };
      if (gateways instanceof Error) return { state: 'GatewaysUnknown', cause: gateways.message };
      if (gateways < publication.revision) return { state: 'WaitingForGateways' };
    }
    entry.loaded = true;
    return { state: this.#options.heartbeats ? 'Loaded' : 'Published' };
  }

  #statusOf(id: string, { resource, verdict, fields }: Entry, live: LiveResource, rollout: Rollout): Status {
    const { generation } = resource.metadata;
    const { secretName, mintedAtMs } = fields;
    const mintedAt = mintedAtMs === undefined ? undefined : kubeTime(mintedAtMs);
    const spend = resource.kind === 'Budget' ? (this.#options.spendOf(id) ?? live.status) : undefined;
    const conditions = conditionsFor(verdict, rollout, generation, live.status?.conditions ?? [], Date.now());
    // Through JSON, as the stored one has been, so that absent and undefined fields compare equal.
    return JSON.parse(
      JSON.stringify({ ...spend, secretName, mintedAt, observedGeneration: generation, conditions }),
    );
  }

  async #write(
    id: string,
    { kind, metadata }: ClusterResource,
    live: LiveResource,
    status: Status,
  ): Promise<void> {
    const { kube, cache, log } = this.#options;
    const removals = Object.fromEntries(Object.keys(live.status ?? {}).map((field) => [field, null]));
    const patch = {
      metadata: { resourceVersion: live.metadata.resourceVersion },
      status: { ...removals, ...status },
    };
    const path = `${kubePath(API_VERSION, KINDS[kind].plural, metadata.namespace, metadata.name)}/status`;
    try {
      cache.kinds[kind].remember(await kube.send<LiveResource>('PATCH', path, patch));
    } catch (error) {
      // It has changed or gone, and the watch will say so.
      if (hasStatus(error, 404, 409)) return;
      this.#stale.add(id);
      throw error;
    }
    for (const notice of noticesOf(live.status, status)) {
      const event = eventAbout(kind, metadata, [live.metadata.resourceVersion, notice.reason], notice);
      // The status says the same, so a lost Event is not tried again.
      await sendEvent(kube, event).catch(({ message }) =>
        log.debug({ cause: message }, 'could not send an Event'),
      );
    }
  }

  #live({ kind, metadata }: ClusterResource): LiveResource | undefined {
    const live = this.#options.cache.kinds[kind].get(metadata.namespace, metadata.name);
    return live?.metadata.uid === metadata.uid ? live : undefined;
  }
}

const isBlank = ({ invalid, unresolved, notes }: Verdict) =>
  invalid.length + unresolved.length + notes.length === 0;

const sameReport = (a: Report, b: Report) =>
  a.resource.metadata.uid === b.resource.metadata.uid &&
  a.resource.metadata.generation === b.resource.metadata.generation &&
  a.fields.secretName === b.fields.secretName &&
  a.fields.mintedAtMs === b.fields.mintedAtMs &&
  ((isBlank(a.verdict) && isBlank(b.verdict)) || isDeepStrictEqual(a.verdict, b.verdict));
