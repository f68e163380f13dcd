import { firstRowIdAt } from '../../base/row-id.ts';
import { type Database, statement } from './database.ts';
import { DAY_MS } from './write-rows.ts';

/** Small steps leave room for writes. */
const ROWS_PER_STEP = 5000;

export interface Retention {
  retention: number;
  maxRows: number;
}

/** Deletes the rows that are too old or too many. Any number of gateways may do so at once. */
export async function prune(
  database: Database,
  { retention, maxRows }: Retention,
  nowMs: number,
  stop?: AbortSignal,
): Promise<void> {
  const timeAt = async (order: 'ASC' | 'DESC', offset: number) => {
    const [row] = await database.read(
      statement(`SELECT ts FROM weir_requests ORDER BY ts ${order} LIMIT 1 OFFSET ?`, offset),
    );
    return row && Number(row.ts);
  };
  const cutoffMs = Math.max(nowMs - retention, ((await timeAt('DESC', maxRows)) ?? -1) + 1);
  for (let beforeMs = -1; beforeMs < cutoffMs; ) {
    if (stop?.aborted) return;
    beforeMs = Math.min(cutoffMs, ((await timeAt('ASC', ROWS_PER_STEP)) ?? cutoffMs) + 1);
    await database.write([
      statement('DELETE FROM weir_requests WHERE ts < ?', beforeMs),
      statement('DELETE FROM weir_request_users WHERE ts < ?', beforeMs),
      statement('DELETE FROM weir_entries WHERE id < ?', firstRowIdAt(beforeMs)),
      statement('DELETE FROM weir_contents WHERE id < ?', firstRowIdAt(beforeMs)),
    ]);
  }
  await database.write([
    statement('DELETE FROM weir_series WHERE last_day < ?', Math.floor(cutoffMs / DAY_MS) - 1),
  ]);
}
