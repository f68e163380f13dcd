import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';

export interface Spend {
  id: string;
  used: number;
  endsMs: number;
}

export interface SpendFile {
  /** The windows that are still open. */
  load(nowMs: number): Spend[];
  save(spends: ReadonlySet<Spend>): void;
  /** Never throws. */
  dropEnded?(nowMs: number): void;
  close(): void;
}

const FORMAT_VERSION = 1;
const FILE_NAME = 'ledger.sqlite';
const SQLITE_BUSY = 5;

/** Opens the data folder's ledger for this process alone. */
export function openSpendFile(dataDir: string): SpendFile {
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const lock = lockFolder(dataDir);
  const db = openDatabase(join(dataDir, FILE_NAME), false);
  // NORMAL survives a killed process. Only a power cut can lose the last few commits.
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;
    CREATE TABLE IF NOT EXISTS spend (id TEXT PRIMARY KEY, used INTEGER NOT NULL, ends_ms INTEGER NOT NULL);
    PRAGMA user_version = ${FORMAT_VERSION}; COMMIT;`);
  const upsert = db.prepare('INSERT OR REPLACE INTO spend VALUES (?, ?, ?)');
  const write = (spends: ReadonlySet<Spend>) => {
    db.exec('BEGIN');
    try {
      for (const { id, used, endsMs } of spends) upsert.run(id, used, endsMs);
      db.exec('COMMIT');
    } finally {
      if (db.isTransaction) db.exec('ROLLBACK');
    }
  };
  // After a checkpoint the write-ahead log starts over, in the room that it already has.
  const checkpoint = () => db.exec('PRAGMA wal_checkpoint(RESTART)');
  checkpoint();
  return {
    load: (nowMs) => openWindows(db, nowMs),
    save(spends) {
      try {
        write(spends);
      } catch {
        // The request log shares this disk, and must not stop all hard budgets by filling it.
        checkpoint();
        write(spends);
      }
    },
    dropEnded(nowMs) {
      try {
        db.prepare('DELETE FROM spend WHERE ends_ms <= ?').run(nowMs);
      } catch {
        // A full disk. Ended windows are never loaded, so they can wait.
      }
    },
    close() {
      db.close();
      lock.close();
    },
  };
}

/** Reads the spend so far, even beside a running gateway. Nothing is written. */
export function peekSpendFile(dataDir: string): SpendFile {
  const path = join(dataDir, FILE_NAME);
  const db = existsSync(path) ? openDatabase(path, true) : undefined;
  return { load: (nowMs) => (db ? openWindows(db, nowMs) : []), save() {}, close: () => db?.close() };
}

function openWindows(db: DatabaseSync, nowMs: number): Spend[] {
  const rows = db.prepare('SELECT id, used, ends_ms FROM spend WHERE ends_ms > ?').all(nowMs);
  return rows.map((row) => ({ id: String(row.id), used: Number(row.used), endsMs: Number(row.ends_ms) }));
}

function openDatabase(path: string, readOnly: boolean): DatabaseSync {
  let db: DatabaseSync;
  let version: number;
  try {
    db = new DatabaseSync(path, { readOnly });
    version = Number(db.prepare('PRAGMA user_version').get()?.user_version);
  } catch (error) {
    throw new Error(
      `Cannot read the ledger ${path}: ${(error as Error).message}. Restore it, or delete it to start at zero.`,
    );
  }
  if (version > FORMAT_VERSION) {
    throw new Error(`${path} has format ${version}; this Weir reads up to ${FORMAT_VERSION}. Upgrade it.`);
  }
  return db;
}

/** An operating-system lock, so a killed process leaves none behind. */
function lockFolder(dataDir: string): DatabaseSync {
  const lock = new DatabaseSync(join(dataDir, 'ledger.lock'), { timeout: 1000 });
  try {
    lock.exec('BEGIN EXCLUSIVE');
    return lock;
  } catch (error) {
    lock.close();
    if ((error as { errcode?: number }).errcode !== SQLITE_BUSY) throw error;
    throw new Error(
      `Another gateway is using ${dataDir}. Share limits with --redis, or pass another --data-dir.`,
    );
  }
}
