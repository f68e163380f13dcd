import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { parentPort, workerData } from 'node:worker_threads';
import { timeOfRowId } from '../../base/row-id.ts';
import type { Row, Statement } from './database.ts';
import { migrationsAfter, VERSION_QUERY, VERSION_TABLE } from './migrations.ts';

/** A thread that owns one connection, since `node:sqlite` blocks while it works. */

export type Task = { read: Statement } | { write: Statement[] } | { close: true };
export type TaskResult = { rows: Row[] } | { error: string };

const path: string = workerData;
let db: DatabaseSync | undefined;

function open(): DatabaseSync {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  closeSync(openSync(path, 'a', 0o600));
  const opened = new DatabaseSync(path, { timeout: 10_000 });
  opened.function('time_of_row_id', { deterministic: true }, (id) => timeOfRowId(String(id)));
  try {
    // The pages that every batch touches are copied to the main file once per checkpoint, so those are rare.
    opened.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -16000;
      PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 67108864; PRAGMA temp_store = MEMORY;
      BEGIN IMMEDIATE; ${VERSION_TABLE}`);
    opened.exec(`${migrationsAfter(Number(opened.prepare(VERSION_QUERY).get()?.version), 'sqlite')} COMMIT`);
    return opened;
  } catch (error) {
    opened.close();
    throw error;
  }
}

function run(task: Task): Row[] {
  if ('close' in task) {
    db?.close();
    db = undefined;
    return [];
  }
  db ??= open();
  if ('read' in task) return db.prepare(task.read.sql).all(...task.read.params);
  db.exec('BEGIN IMMEDIATE');
  for (const { sql, params } of task.write) db.prepare(sql).run(...params);
  db.exec('COMMIT');
  return [];
}

parentPort?.on('message', (task: Task) => {
  try {
    parentPort?.postMessage({ rows: run(task) } satisfies TaskResult);
  } catch (error) {
    // Closing also rolls back.
    run({ close: true });
    parentPort?.postMessage({ error: `${path}: ${(error as Error).message}` } satisfies TaskResult);
  }
});
