import { RECORD_OVERHEAD } from '../../stores/record-store.ts';
import type { CacheStore } from './cache-store.ts';

interface Entry {
  text: string;
  bytes: number;
  expiresAtMs: number;
  share: string;
}

/** Records and each share's ids, oldest first. */
class Collection {
  bytes = 0;
  readonly records = new Map<string, Entry>();
  readonly #shares = new Map<string, { bytes: number; ids: Set<string> }>();

  add(id: string, entry: Entry): void {
    this.remove(id);
    const share = this.#shares.get(entry.share) ?? { bytes: 0, ids: new Set() };
    this.#shares.set(entry.share, share);
    this.records.set(id, entry);
    share.ids.add(id);
    share.bytes += entry.bytes;
    this.bytes += entry.bytes;
  }

  remove(id: string): void {
    const entry = this.records.get(id);
    const share = entry && this.#shares.get(entry.share);
    if (!entry || !share) return;
    this.records.delete(id);
    share.ids.delete(id);
    share.bytes -= entry.bytes;
    this.bytes -= entry.bytes;
    if (share.ids.size === 0) this.#shares.delete(entry.share);
  }

  evict(writer: string): void {
    let largest = this.#shares.get(writer);
    for (const share of this.#shares.values()) if (share.bytes > (largest?.bytes ?? 0)) largest = share;
    const [oldest = ''] = largest?.ids ?? [];
    this.remove(oldest);
  }
}

export function memoryCacheStore(): CacheStore {
  const collections = new Map<string, Collection>();
  const collectionOf = (name: string) => {
    const collection = collections.get(name) ?? new Collection();
    collections.set(name, collection);
    return collection;
  };
  const textOf = (name: string, id: string) => {
    const record = collectionOf(name).records.get(id);
    return (record && record.expiresAtMs > Date.now() && record.text) || undefined;
  };
  return {
    get: async (name, ids) => ids.map((id) => textOf(name, id)),
    async put(name, id, text, bounds = {}) {
      const {
        lifetimeMs = Number.POSITIVE_INFINITY,
        collectionBytes = Number.POSITIVE_INFINITY,
        share = '',
      } = bounds;
      const collection = collectionOf(name);
      if (lifetimeMs <= 0) return collection.remove(id);
      const bytes = Buffer.byteLength(text) + RECORD_OVERHEAD;
      collection.add(id, { text, bytes, expiresAtMs: Date.now() + lifetimeMs, share });
      for (const [oldest, { expiresAtMs }] of collection.records) {
        if (expiresAtMs > Date.now()) break;
        collection.remove(oldest);
      }
      while (collection.bytes > collectionBytes) collection.evict(share);
    },
    async *ids(name, prefix) {
      yield [...collectionOf(name).records.keys()].filter((id) => id.startsWith(prefix) && textOf(name, id));
    },
    room: async () => Number.POSITIVE_INFINITY,
    close() {},
  };
}
