import { setImmediate as nextTurn } from 'node:timers/promises';
import { openSqliteFile } from '../base/sqlite-file.ts';
import {
  decodeOwner,
  digestOf,
  FIRST_USE_END,
  listName,
  OWNER_OVERHEAD,
  type OwnerStore,
  type Ownership,
} from './owner-store.ts';

const FORMAT_VERSION = 1;
/** Ids in one turn of the event loop. */
const STEP = 500;

/** The first release knows only `owners`, and the triggers keep the lists right under it too. */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS owners (id TEXT PRIMARY KEY, owner TEXT NOT NULL, ends_ms INTEGER NOT NULL);
  CREATE INDEX IF NOT EXISTS owners_by_end ON owners (ends_ms);
  CREATE TABLE IF NOT EXISTS listed (
    place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, list TEXT NOT NULL, bytes INTEGER NOT NULL);
  CREATE INDEX IF NOT EXISTS listed_by_place ON listed (list, place);
  CREATE TABLE IF NOT EXISTS lists (list TEXT PRIMARY KEY, bytes INTEGER NOT NULL);
  CREATE TRIGGER IF NOT EXISTS owner_dropped AFTER DELETE ON owners BEGIN
    DELETE FROM listed WHERE id = old.id; END;
  CREATE TRIGGER IF NOT EXISTS listed_added AFTER INSERT ON listed BEGIN
    INSERT INTO lists VALUES (new.list, new.bytes) ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes; END;
  CREATE TRIGGER IF NOT EXISTS listed_dropped AFTER DELETE ON listed BEGIN
    UPDATE lists SET bytes = bytes - old.bytes WHERE list = old.list; END`;

export function embeddedOwnerStore(dataDir: string, now = Date.now): OwnerStore {
  const db = openSqliteFile(dataDir, 'state.sqlite', FORMAT_VERSION, SCHEMA);
  const select = db.prepare('SELECT owner FROM owners WHERE id = ? AND ends_ms > ?');
  const insert = db.prepare('INSERT OR IGNORE INTO owners VALUES (?, ?, ?)');
  const addToList = db.prepare('INSERT INTO listed (id, list, bytes) VALUES (?, ?, ?)');
  const dropFirstUse = db.prepare(`DELETE FROM owners WHERE id = ? AND owner LIKE '%${FIRST_USE_END}'`);
  const expire = db.prepare('DELETE FROM owners WHERE ends_ms <= ?');
  const evict = db.prepare(`DELETE FROM owners WHERE (SELECT bytes FROM lists WHERE list = :name) > :most
    AND id = (SELECT id FROM listed WHERE list = :name ORDER BY place LIMIT 1)`);

  function inTransaction(work: () => void): void {
    db.exec('BEGIN');
    try {
      work();
      db.exec('COMMIT');
    } finally {
      if (db.isTransaction) db.exec('ROLLBACK');
    }
  }

  return {
    async owners(ids) {
      const owners: (Ownership | undefined)[] = [];
      for (const id of ids)
        if (owners.push(decodeOwner(select.get(digestOf(id), now())?.owner)) % STEP === 0) await nextTurn();
      return owners;
    },
    async remember(entries, list) {
      const name = listName(list);
      for (let at = 0; at < entries.length; at += STEP) {
        if (at > 0) await nextTurn();
        inTransaction(() => {
          expire.run(now());
          for (const { digest, text } of entries.slice(at, at + STEP)) {
            if (!list.isFirstUse) dropFirstUse.run(digest);
            if (insert.run(digest, text, now() + list.lifetimeMs).changes > 0)
              addToList.run(digest, name, Buffer.byteLength(text) + OWNER_OVERHEAD);
          }
          while (evict.run({ name, most: list.mostBytes }).changes > 0);
        });
      }
    },
  };
}
