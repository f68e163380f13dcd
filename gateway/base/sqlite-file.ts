import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';

/** Opens a SQLite file in the data folder, and refuses one that a later Weir wrote. */
export function openSqliteFile(
  dataDir: string,
  name: string,
  formatVersion: number,
  schema: string,
): DatabaseSync {
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const path = join(dataDir, name);
  const db = new DatabaseSync(path);
  const version = Number(db.prepare('PRAGMA user_version').get()?.user_version);
  if (version > formatVersion)
    throw new Error(`${path} has format ${version}; this Weir reads up to ${formatVersion}. Upgrade it.`);
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
    BEGIN; ${schema}; PRAGMA user_version = ${formatVersion}; COMMIT;`);
  return db;
}
