import { asCount, asText, type JsonObject } from '../base/json-text.ts';
import type { StateId } from './owner-store.ts';
import { type PageQuery, type RecordStore, readCollection, removeRecord } from './record-store.ts';
import type { StoreRoom } from './store-room.ts';
import type { StoredObject, StoredObjectChange, StoredObjectKind } from './stored-object.ts';

/** A provider's description repeats what the client sent, such as a video's prompt. */
const MAX_DESCRIPTION_LENGTH = { file: 4000, batch: 64_000, video: 64_000 };
const OUTPUT_FILES = ['output_file_id', 'error_file_id'];

const collectionOf = (kind: StoredObjectKind, virtualKey: string) => `${kind}:${virtualKey}`;

/** The object, and a batch's files of results. */
export function idsIn({ kind, id, object }: StoredObjectChange): StateId[] {
  const outputs =
    kind === 'batch' ? OUTPUT_FILES.map((field) => asText(object?.[field])).filter(Boolean) : [];
  return [{ kind, id }, ...outputs.map((fileId): StateId => ({ kind: 'file', id: fileId }))];
}

/** Leaves out the longest fields of a description that is too long to keep. */
export function withinRecordSize(change: StoredObjectChange): StoredObjectChange {
  let left = MAX_DESCRIPTION_LENGTH[change.kind];
  if (!change.object || JSON.stringify(change.object).length <= left) return change;
  const fields = Object.entries(change.object)
    .map((field) => ({ field, length: JSON.stringify(field).length }))
    .sort((a, b) => a.length - b.length);
  const object: JsonObject = {};
  for (const { field, length } of fields) {
    left -= length;
    if (left >= 0) object[field[0]] = field[1];
  }
  return { ...change, object };
}

/** Each virtual key's files, batches and videos. A key has collections of its own, so it cannot name another's. */
export class StoredObjects {
  readonly #records: RecordStore;
  readonly #lifetimeMs: number;
  readonly #room: StoreRoom;

  constructor(records: RecordStore, lifetimeMs: number, room: StoreRoom) {
    this.#records = records;
    this.#lifetimeMs = lifetimeMs;
    this.#room = room;
  }

  /** A file without its record could not even be deleted. So none is evicted, and new ones are refused instead. */
  async hasRoomForFile(virtualKey: string): Promise<boolean> {
    return (await this.#records.bytes(collectionOf('file', virtualKey))) < this.#room.storedObjectsPerKey;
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
    change: StoredObjectChange,
    origin: Omit<StoredObject, 'object'>,
  ): Promise<StoredObject | undefined> {
    const { kind, id, object, lines, isPlain, isRefresh } = withinRecordSize(change);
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
    const bounds =
      kind === 'file'
        ? { lifetimeMs: leftMs }
        : { lifetimeMs: this.#lifetimeMs, collectionBytes: this.#room.storedObjectsPerKey };
    await this.#records.put(collectionOf(kind, virtualKey), id, JSON.stringify(storedObject), {
      ...bounds,
      unlessRemoved: isRefresh,
    });
    return storedObject;
  }
}
