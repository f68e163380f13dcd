import { BoundedMap } from '../base/bounded-map.ts';
import { openSqliteFile } from '../base/sqlite-file.ts';
import { FOREVER, RECORD_OVERHEAD, type RecordStore, type StoredRecord } from './record-store.ts';

const FORMAT_VERSION = 1;
const sizeOf = (row: string) => `octet_length(${row}.text) + ${RECORD_OVERHEAD}`;

/** A collection is stored under the name "shelf". */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS records (
    place INTEGER PRIMARY KEY AUTOINCREMENT, shelf TEXT NOT NULL, id TEXT NOT NULL,
    ends_ms INTEGER NOT NULL, text TEXT NOT NULL, UNIQUE (shelf, id));
  CREATE INDEX IF NOT EXISTS records_by_place ON records (shelf, place);
  CREATE INDEX IF NOT EXISTS records_by_end ON records (ends_ms);
  CREATE TABLE IF NOT EXISTS shelves (shelf TEXT PRIMARY KEY, bytes INTEGER NOT NULL);
  CREATE TRIGGER IF NOT EXISTS added AFTER INSERT ON records BEGIN
    INSERT INTO shelves VALUES (new.shelf, ${sizeOf('new')}) ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes; END;
  CREATE TRIGGER IF NOT EXISTS changed AFTER UPDATE ON records BEGIN
    UPDATE shelves SET bytes = bytes + ${sizeOf('new')} - (${sizeOf('old')}) WHERE shelf = new.shelf; END;
  CREATE TRIGGER IF NOT EXISTS dropped AFTER DELETE ON records BEGIN
    UPDATE shelves SET bytes = bytes - (${sizeOf('old')}) WHERE shelf = old.shelf; END`;

export function embeddedRecords(dataDir: string): RecordStore {
  const db = openSqliteFile(dataDir, 'records.sqlite', FORMAT_VERSION, SCHEMA);
  const select = db.prepare('SELECT place, text FROM records WHERE shelf = ? AND id = ? AND ends_ms > ?');
  const upsert = db.prepare(`INSERT INTO records (shelf, id, text, ends_ms) VALUES (?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET text = excluded.text, ends_ms = excluded.ends_ms`);
  const expire = db.prepare('DELETE FROM records WHERE ends_ms <= ?');
  const evict =
    db.prepare(`DELETE FROM records WHERE (SELECT bytes FROM shelves WHERE shelf = :collection) > :most
    AND place = (SELECT min(place) FROM records WHERE shelf = :collection)`);
  const pageBy = (order: string) =>
    db.prepare(`SELECT id, text FROM records WHERE shelf = ? AND ends_ms > ? AND place ${order} LIMIT ?`);
  const [oldest, newest] = [pageBy('> ? ORDER BY place'), pageBy('< ? ORDER BY place DESC')];
  const claims = new BoundedMap<string, number>(10_000);
  return {
    get: async (collection, ids) =>
      ids.map((id) => (select.get(collection, id, Date.now())?.text as string) || undefined),
    async put(collection, id, text, { lifetimeMs = FOREVER, collectionBytes = FOREVER } = {}) {
      expire.run(Date.now());
      upsert.run(collection, id, text, Date.now() + lifetimeMs);
      while (evict.run({ collection, most: collectionBytes }).changes > 0);
    },
    async page(collection, { after, newestFirst, limit }) {
      const place = after ? select.get(collection, after, Date.now())?.place : newestFirst ? FOREVER : 0;
      if (place === undefined) return undefined;
      return (newestFirst ? newest : oldest).all(
        collection,
        Date.now(),
        place,
        limit,
      ) as unknown as StoredRecord[];
    },
    async claim(name, lifetimeMs) {
      if ((claims.get(name) ?? 0) > Date.now()) return false;
      claims.set(name, Date.now() + lifetimeMs);
      return true;
    },
  };
}
