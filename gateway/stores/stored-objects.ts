import { asCount, asText } from '../base/json-text.ts';
import { type PageQuery, type RecordStore, readShelf, removeRecord } from './record-store.ts';
import type { Holding, HoldingChange, HoldingKind } from './stored-object.ts';

const OUTPUT_FILES = ['output_file_id', 'error_file_id'];

const shelfOf = (kind: HoldingKind, virtualKey: string) => `${kind}:${virtualKey}`;

/** Each virtual key's files, batches and videos. A key has shelves of its own, so it cannot name another's. */
export class Holdings {
  readonly #records: RecordStore;
  readonly #lifetimeMs: number;

  constructor(records: RecordStore, lifetimeMs: number) {
    this.#records = records;
    this.#lifetimeMs = lifetimeMs;
  }

  async find(
    virtualKey: string,
    kind: HoldingKind,
    ids: readonly string[],
  ): Promise<(Holding | undefined)[]> {
    return (await this.#records.get(shelfOf(kind, virtualKey), ids)).map((text) =>
      text ? JSON.parse(text) : undefined,
    );
  }

  async *list(
    virtualKey: string,
    kind: HoldingKind,
    from: Omit<PageQuery, 'limit'>,
    whenLost: Error,
  ): AsyncGenerator<Holding> {
    for await (const { text } of readShelf(this.#records, shelfOf(kind, virtualKey), from, whenLost))
      yield JSON.parse(text);
  }

  /** `origin` says where it is, unless that is known. Gives the record as it now stands. */
  async apply(
    virtualKey: string,
    { kind, id, object, lines }: HoldingChange,
    origin: Omit<Holding, 'object'>,
  ): Promise<Holding | undefined> {
    if (!object) return void (await removeRecord(this.#records, shelfOf(kind, virtualKey), id));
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
    const holding = { ...origin, lines, ...known, object };
    // A provider keeps a file until it is deleted, unless it says otherwise.
    const leftMs = asCount(object.expires_at)
      ? Math.max(1000, asCount(object.expires_at) * 1000 - Date.now())
      : undefined;
    const lifetimeMs = kind === 'file' ? leftMs : this.#lifetimeMs;
    await this.#records.put(shelfOf(kind, virtualKey), id, JSON.stringify(holding), { lifetimeMs });
    return holding;
  }
}
