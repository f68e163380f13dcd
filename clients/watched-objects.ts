import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { hasStatus, type KubeClient, KubeError, type KubeObject } from './kube.ts';

export interface WatchOptions<T> {
  path: string;
  selectors?: { fieldSelector?: string; labelSelector?: string };
  /** `before` is absent for a new object, `after` for a deleted one. */
  onChange(before: T | undefined, after: T | undefined): void;
  /** How long the server keeps one watch open. Silence well past this means a dead connection. */
  watchSeconds?: number;
}

interface Page<T> {
  metadata: { resourceVersion: string; continue?: string };
  items: T[];
}

type WatchEvent<T> =
  | { type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; object: T }
  | { type: 'ERROR'; object: { code: number; message: string } };

const MAX_BACKOFF_MS = 2000;

/** A copy of one collection, kept current by a watch that is restarted whatever ends it. */
export class WatchedObjects<T extends KubeObject = KubeObject> {
  /** Settles once the first list is complete. */
  readonly synced: Promise<void>;
  readonly #objects = new Map<string, T>();
  readonly #stop = new AbortController();
  readonly #kube: KubeClient;
  readonly #options: WatchOptions<T>;
  readonly #log: Logger;
  #resourceVersion: string | undefined;
  #failures = 0;

  constructor(kube: KubeClient, log: Logger, options: WatchOptions<T>) {
    this.#kube = kube;
    this.#options = options;
    this.#log = log.child({ watch: options.path });
    this.synced = new Promise((resolve) => void this.#supervise(resolve));
  }

  get(namespace: string | undefined, name: string): T | undefined {
    return this.#objects.get(keyOf({ namespace, name }));
  }

  values(): IterableIterator<T> {
    return this.#objects.values();
  }

  /** Takes the result of our own write, so that the next pass does not act on what it replaced. */
  remember(object: T): void {
    // A watch that is already past this version may since have seen the object deleted.
    if (!isNewer(object.metadata.resourceVersion, this.#resourceVersion)) return;
    this.#store(object);
  }

  stop(): void {
    this.#stop.abort();
  }

  async #supervise(onSynced: () => void): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      const startedMs = performance.now();
      try {
        if (this.#resourceVersion === undefined) await this.#list();
        onSynced();
        await this.#watch();
      } catch (error) {
        if (signal.aborted) return;
        // 410: our version is too old. 504: it is ahead of the server's, as after a restore.
        if (hasStatus(error, 410, 504)) this.#resourceVersion = undefined;
        if (!hasStatus(error, 410) && this.#failures++ === 0) {
          this.#log.warn({ cause: (error as Error).message }, 'watch failed; retrying');
        }
      }
      const pauseMs = Math.min(100 * 2 ** this.#failures, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
      await sleep(Math.max(0, pauseMs - (performance.now() - startedMs)), undefined, { signal }).catch(
        () => {},
      );
    }
  }

  async #list(): Promise<void> {
    const listed = new Map<string, T>();
    let page: Page<T> | undefined;
    do {
      const path = this.#pathWith({ limit: '500', continue: page?.metadata.continue ?? '' });
      page = await this.#kube.send<Page<T>>('GET', path, undefined, this.#stop.signal);
      for (const item of page.items) listed.set(keyOf(item.metadata), item);
    } while (page.metadata.continue);

    for (const [key, known] of this.#objects) {
      if (!listed.has(key)) this.#replace(key, known, undefined);
    }
    for (const [key, item] of listed) {
      const known = this.#objects.get(key);
      if (known?.metadata.resourceVersion !== item.metadata.resourceVersion) this.#replace(key, known, item);
    }
    this.#resourceVersion = page.metadata.resourceVersion;
  }

  async #watch(): Promise<void> {
    const seconds = this.#options.watchSeconds ?? 20;
    const path = this.#pathWith({
      watch: 'true',
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(seconds),
      resourceVersion: this.#resourceVersion ?? '',
    });
    const response = await this.#kube.open('GET', path, {
      signal: this.#stop.signal,
      idleMs: seconds * 1500,
    });
    if (this.#failures > 0) this.#log.info('watch recovered');
    this.#failures = 0;
    try {
      for await (const line of createInterface({ input: response })) this.#apply(parseEvent(line));
    } finally {
      response.destroy();
    }
  }

  #apply(event: WatchEvent<T>): void {
    if (event.type === 'ERROR') throw new KubeError(event.object.code, event.object.message);
    const { metadata } = event.object;
    this.#resourceVersion = metadata.resourceVersion;
    if (event.type === 'DELETED') {
      const known = this.#objects.get(keyOf(metadata));
      if (known && !isNewer(known.metadata.resourceVersion, metadata.resourceVersion)) {
        this.#replace(keyOf(metadata), known, undefined);
      }
    } else if (event.type !== 'BOOKMARK') this.#store(event.object);
  }

  #store(object: T): void {
    const key = keyOf(object.metadata);
    const known = this.#objects.get(key);
    if (isNewer(object.metadata.resourceVersion, known?.metadata.resourceVersion))
      this.#replace(key, known, object);
  }

  #replace(key: string, before: T | undefined, after: T | undefined): void {
    if (after) {
      after.metadata.managedFields = undefined;
      this.#objects.set(key, after);
    } else this.#objects.delete(key);
    this.#options.onChange(before, after);
  }

  #pathWith(query: Record<string, string>): string {
    return `${this.#options.path}?${new URLSearchParams({ ...this.#options.selectors, ...query })}`;
  }
}

const keyOf = ({ namespace, name }: { namespace?: string; name: string }) => `${namespace ?? ''}/${name}`;

/** Versions of one resource type are increasing integers. */
const isNewer = (version = '0', than = '0') => BigInt(version) > BigInt(than);

function parseEvent<T>(line: string): WatchEvent<T> {
  try {
    return JSON.parse(line);
  } catch {
    // JSON.parse quotes its input, which here may be a Secret.
    throw new Error('The watch ended in the middle of an event');
  }
}
