/** Text that every replica can read, on named collections that keep the order of arrival. */
export interface RecordStore {
  get(collection: string, ids: readonly string[]): Promise<(string | undefined)[]>;
  /** A record that is there already keeps its place. An empty text is not given back, but `after` still finds it. */
  put(collection: string, id: string, text: string, bounds?: Bounds): Promise<void>;
  /** Undefined if `after` is not on the collection. */
  page(collection: string, query: PageQuery): Promise<StoredRecord[] | undefined>;
  /** What the collection, or one share of it, counts towards `collectionBytes`. */
  bytes(collection: string, share?: string): Promise<number>;
  /** True for one caller in each `lifetimeMs`. */
  claim(name: string, lifetimeMs: number): Promise<boolean>;
}

export interface Bounds {
  /** Default: for good. */
  lifetimeMs?: number;
  /** Past this, the collection's oldest records go. Each counts as its text and `RECORD_OVERHEAD`. */
  collectionBytes?: number;
  /**
   * The key whose record it is, in a collection that keys share. Only the largest share then loses its oldest, so
   * no key evicts the records of one that holds less. Default: the share that the record has.
   */
  share?: string;
  /** Leaves a record that was lately removed as it is. */
  unlessRemoved?: boolean;
}

export interface PageQuery {
  after?: string;
  newestFirst?: boolean;
  limit: number;
}

export interface StoredRecord {
  id: string;
  text: string;
}

/** About what Redis spends on a record beside its text. */
export const RECORD_OVERHEAD = 300;
export const FOREVER = 1e15;

/** Long enough for a client that deletes what it lists to ask for the next page. */
const CURSOR_LIFETIME_MS = 3_600_000;
const PAGE_SIZE = 500;

export const removeRecord = (store: RecordStore, collection: string, id: string): Promise<void> =>
  store.put(collection, id, '', { lifetimeMs: CURSOR_LIFETIME_MS });

/** Every record from a place on. It throws `whenLost` if there is no such place. */
export async function* readCollection(
  store: Pick<RecordStore, 'page'>,
  collection: string,
  from: Omit<PageQuery, 'limit'> = {},
  whenLost?: Error,
): AsyncGenerator<StoredRecord> {
  for (let { after } = from; ; ) {
    const page = await store.page(collection, { ...from, after, limit: PAGE_SIZE });
    if (!page && whenLost) throw whenLost;
    if (!page) return;
    yield* page.filter(({ text }) => text !== '');
    if (page.length < PAGE_SIZE) return;
    after = page.at(-1)?.id;
  }
}
