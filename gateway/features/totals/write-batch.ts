import { hash } from 'node:crypto';
import { type Database, type Dialect, statement } from '../../observe/request-log/database.ts';
import { storableJson } from '../../observe/request-log/write-rows.ts';
import { dayOf, type Increment, TABLES, type TableName, Tally } from './tables.ts';

/** A writer's batches are written in order. One that is not past the writer's last has no effect. */
export interface Batch {
  writer: string;
  sequence: number;
  /** For `weir_user_totals`. */
  calls: Increment[];
  rules: Increment[];
}

/** A job is charged within 8 days, and no batch waits this long. */
const WRITER_DAYS = 60;

function withoutUsers(calls: Increment[]): Increment[] {
  const tally = new Tally();
  for (const { texts, sums, lastMs } of calls) tally.add(texts.slice(1), [...sums], lastMs);
  return [...tally.rows.values()];
}

function addTo(table: TableName, increments: Increment[], { writer, sequence }: Batch, dialect: Dialect) {
  if (increments.length === 0) return [];
  const { texts, sums } = TABLES[table];
  // In the order of their keys, so that gateways never deadlock.
  const rows = increments
    .map((row) => ({ ...row, id: hash('sha256', JSON.stringify(row.texts), 'base64url').slice(0, 22) }))
    .sort((a, b) => a.day - b.day || (a.id < b.id ? -1 : 1))
    .map((row) => [row.day, row.id, ...row.texts, ...row.sums.map(Math.round), row.lastMs]);
  const types = ['integer', 'text', ...texts.map(() => 'text'), ...sums.map(() => 'bigint'), 'bigint'];
  const [elements, greatest] =
    dialect === 'sqlite' ? ['json_each', 'max'] : ['jsonb_array_elements', 'greatest'];
  return statement(
    `INSERT INTO ${table} AS t (day, id, ${[...texts, ...sums].join(', ')}, last_ms)
    SELECT ${types.map((type, index) => `CAST(value->>${index} AS ${type})`).join(', ')} FROM ${elements}(?)
    WHERE (SELECT w.sequence FROM weir_totals_writers w WHERE w.id = ?) < ?
    ON CONFLICT (day, id) DO UPDATE SET ${sums.map((sum) => `${sum} = t.${sum} + excluded.${sum}`).join(', ')},
      last_ms = ${greatest}(t.last_ms, excluded.last_ms)`,
    storableJson(rows),
    writer,
    sequence,
  );
}

export function writeBatch(database: Database, batch: Batch, nowMs: number): Promise<void> {
  const { writer, sequence, calls, rules } = batch;
  const { dialect } = database;
  return database.write(
    [
      // This locks the writer's row, so a repeat waits for a first try that the database is still working on.
      statement(
        `INSERT INTO weir_totals_writers (id, day, sequence) VALUES (?, ?, 0)
        ON CONFLICT (id) DO UPDATE SET day = excluded.day`,
        writer,
        dayOf(nowMs),
      ),
      addTo('weir_user_totals', calls, batch, dialect),
      addTo('weir_totals', withoutUsers(calls), batch, dialect),
      addTo('weir_rule_totals', rules, batch, dialect),
      statement(
        'UPDATE weir_totals_writers SET sequence = ? WHERE id = ? AND sequence < ?',
        sequence,
        writer,
        sequence,
      ),
    ].flat(),
  );
}

/** Deletes one old day of each table, which leaves room for writes. A day stays until all of it is too old. */
export function pruneTotals(database: Database, retentionMs: number, nowMs: number): Promise<void> {
  return database.write([
    ...Object.keys(TABLES).map((table) =>
      statement(
        `DELETE FROM ${table} WHERE day = (SELECT min(day) FROM ${table}) AND day < ?`,
        dayOf(nowMs - retentionMs),
      ),
    ),
    statement('DELETE FROM weir_totals_writers WHERE day < ?', dayOf(nowMs) - WRITER_DAYS),
  ]);
}
