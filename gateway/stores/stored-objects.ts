import { asCount, asText } from '../base/json-text.ts';
import { type PageQuery, type RecordStore, readCollection, removeRecord } from './record-store.ts';
import type { StoredObject, StoredObjectChange, StoredObjectKind } from './stored-object.ts';

const OUTPUT_FILES = ['output_file_id', 'error_file_id'];

const collectionOf = (kind: StoredObjectKind, virtualKey: string) => `${kind}:${virtualKey}`;

/** Each virtual key's files, batches and videos. A key has collections of its own, so it cannot name another's. */
export class StoredObjects {
  readonly #records: RecordStore;
  readonly #lifetimeMs: number;

  constructor(records: RecordStore, lifetimeMs: number) {
    this.#records = records;
    this.#lifetimeMs = lifetimeMs;
  }

  async find(
    virtualKey: string,
    kind: StoredObjectKind,
    ids: readonly string[],
  ): Promise<(StoredObject | undefined)[]> {
    return (await this.#records.get(collectionOf(kind, virtualKey), ids)).map((text) =>
      text ? JSON.parse(text) : undefined,
    );
  }

  async *list(
    virtualKey: string,
    kind: StoredObjectKind,
    from: Omit<PageQuery, 'limit'>,
    whenLost: Error,
  ): AsyncGenerator<StoredObject> {
    for await (const { text } of readCollection(
      this.#records,
      collectionOf(kind, virtualKey),
      from,
      whenLost,
    ))
      yield JSON.parse(text);
  }

  /** `origin` says where it is, unless that is known. Gives the record as it now stands. */
  async apply(
    virtualKey: string,
    { kind, id, object, lines, isPlain }: StoredObjectChange,
    origin: Omit<StoredObject, 'object'>,
  ): Promise<StoredObject | undefined> {
    if (!object) return void (await removeRecord(this.#records, collectionOf(kind, virtualKey), id));
    const [known] = await this.find(virtualKey, kind, [id]);
    for (const field of kind === 'batch' ? OUTPUT_FILES : []) {
      const fileId = asText(object[field]);
      if (!fileId || known?.object[field] === fileId) continue;
      // The job fills in the rest when it charges the batch.
      const file = {
        id: fileId,
        object: 'file',
        purpose: 'batch_output',
        filename: `${fileId}.jsonl`,
        bytes: 0,
        created_at: object.created_at,
      };
      await this.apply(
        virtualKey,
        { kind: 'file', id: fileId, object: file },
        { provider: origin.provider, key: origin.key, model: '', job: known?.job ?? origin.job },
      );
    }
    const storedObject = { ...origin, lines, isPlain, ...known, object };
    // A provider keeps a file until it is deleted, unless it says otherwise.
    const leftMs = asCount(object.expires_at)
      ? Math.max(1000, asCount(object.expires_at) * 1000 - Date.now())
      : undefined;
    const lifetimeMs = kind === 'file' ? leftMs : this.#lifetimeMs;
    await this.#records.put(collectionOf(kind, virtualKey), id, JSON.stringify(storedObject), { lifetimeMs });
    return storedObject;
  }
}
