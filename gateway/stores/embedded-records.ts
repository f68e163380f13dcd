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
    UPDATE shelves SET bytes = bytes - (${sizeOf('old')}) WHERE shelf = old.shelf; END;
  CREATE TABLE IF NOT EXISTS shared (
    place INTEGER PRIMARY KEY, shelf TEXT NOT NULL, share TEXT NOT NULL, bytes INTEGER NOT NULL);
  CREATE INDEX IF NOT EXISTS shared_by_place ON shared (shelf, share, place);
  CREATE TABLE IF NOT EXISTS shares (
    shelf TEXT NOT NULL, share TEXT NOT NULL, bytes INTEGER NOT NULL, PRIMARY KEY (shelf, share));
  CREATE TRIGGER IF NOT EXISTS shared_record_changed AFTER UPDATE ON records BEGIN
    UPDATE shared SET bytes = ${sizeOf('new')} WHERE place = new.place; END;
  CREATE TRIGGER IF NOT EXISTS shared_record_dropped AFTER DELETE ON records BEGIN
    DELETE FROM shared WHERE place = old.place; END;
  CREATE TRIGGER IF NOT EXISTS shared_added AFTER INSERT ON shared BEGIN
    INSERT INTO shares VALUES (new.shelf, new.share, new.bytes)
    ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes; END;
  CREATE TRIGGER IF NOT EXISTS shared_changed AFTER UPDATE ON shared BEGIN
    UPDATE shares SET bytes = bytes + new.bytes - old.bytes WHERE shelf = new.shelf AND share = new.share; END;
  CREATE TRIGGER IF NOT EXISTS shared_dropped AFTER DELETE ON shared BEGIN
    UPDATE shares SET bytes = bytes - old.bytes WHERE shelf = old.shelf AND share = old.share;
    DELETE FROM shares WHERE shelf = old.shelf AND share = old.share AND bytes = 0; END`;

export function embeddedRecords(dataDir: string): RecordStore {
  const db = openSqliteFile(dataDir, 'records.sqlite', FORMAT_VERSION, SCHEMA);
  const select = db.prepare('SELECT place, text FROM records WHERE shelf = ? AND id = ? AND ends_ms > ?');
  const upsert = db.prepare(`INSERT INTO records (shelf, id, text, ends_ms) VALUES (?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET text = excluded.text, ends_ms = excluded.ends_ms`);
  const expire = db.prepare('DELETE FROM records WHERE ends_ms <= ?');
  const joinShare = db.prepare(`INSERT INTO shared SELECT place, shelf, ?, ${sizeOf('records')} FROM records
    WHERE shelf = ? AND id = ? AND place NOT IN (SELECT place FROM shared)`);
  const shelfBytes = db.prepare('SELECT bytes FROM shelves WHERE shelf = ?');
  const shareBytes = db.prepare('SELECT bytes FROM shares WHERE shelf = ? AND share = ?');
  const largestShare =
    db.prepare(`SELECT share, bytes, sum(bytes) OVER () AS total FROM shares WHERE shelf = ?
    ORDER BY bytes DESC, share = ? DESC LIMIT 1`);
  const evictShared = db.prepare(
    'DELETE FROM records WHERE place = (SELECT min(place) FROM shared WHERE shelf = ? AND share = ?)',
  );
  const evictUnshared = db.prepare(`DELETE FROM records WHERE place = (SELECT place FROM records
    WHERE shelf = ? AND place NOT IN (SELECT place FROM shared) ORDER BY place LIMIT 1)`);
  const bytesOf = (collection: string, share?: string) =>
    Number((share ? shareBytes.get(collection, share) : shelfBytes.get(collection))?.bytes ?? 0);
  /** The records without a share count as one. */
  function evict(collection: string, writer: string): boolean {
    const largest = largestShare.get(collection, writer);
    const isShared = largest && bytesOf(collection) - Number(largest.total) <= Number(largest.bytes);
    return (
      (isShared ? evictShared.run(collection, String(largest.share)) : evictUnshared.run(collection))
        .changes > 0
    );
  }
  const pageBy = (order: string) =>
    db.prepare(`SELECT id, text FROM records WHERE shelf = ? AND ends_ms > ? AND place ${order} LIMIT ?`);
  const [oldest, newest] = [pageBy('> ? ORDER BY place'), pageBy('< ? ORDER BY place DESC')];
  const claims = new BoundedMap<string, number>(10_000);
  return {
    get: async (collection, ids) =>
      ids.map((id) => (select.get(collection, id, Date.now())?.text as string) || undefined),
    async put(collection, id, text, bounds = {}) {
      const { lifetimeMs = FOREVER, collectionBytes = FOREVER, share = '', unlessRemoved } = bounds;
      if (unlessRemoved && select.get(collection, id, Date.now())?.text === '') return;
      expire.run(Date.now());
      upsert.run(collection, id, text, Date.now() + lifetimeMs);
      if (share) joinShare.run(share, collection, id);
      while (bytesOf(collection) > collectionBytes && evict(collection, share));
    },
    async bytes(collection, share) {
      expire.run(Date.now());
      return bytesOf(collection, share);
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
