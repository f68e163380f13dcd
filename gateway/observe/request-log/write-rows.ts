import { hash } from 'node:crypto';
import { toNanoUsd } from '../../../crds/money.ts';
import { timeOfRowId } from '../../base/row-id.ts';
import type { LogEntry } from '../log-shapes.ts';
import { type Database, statement } from './database.ts';

export interface LogRow {
  entry: LogEntry;
  content?: LogEntry['content'];
}

export const DAY_MS = 86_400_000;

/** An escaped backslash, a NUL or half a surrogate pair. PostgreSQL has no way to store the last two. */
const ESCAPES = /\\(?:\\|u0000|ud[89a-f][0-9a-f]{2})/g;

export function storableJson(value: unknown): string {
  const json = JSON.stringify(value);
  return json.includes('\\u')
    ? json.replace(ESCAPES, (found) => (found.length === 2 ? found : '\ufffd'))
    : json;
}

const textsOf = (entry: LogEntry) => [
  entry.object,
  entry.provider,
  entry.model,
  entry.selected_key_id,
  entry.virtual_key_id,
  entry.team_id,
  entry.customer_id,
  entry.routing_rule_id,
  entry.routing_engine_used,
];

/** 53 bits of a hash, so that gateways agree on it without asking the database. */
const seriesId = (key: string): number => Number(hash('sha256', key, 'buffer').readBigUInt64BE() >> 11n);

/** Each table gets its rows as one JSON parameter. A row that is written again replaces itself. */
export async function writeRows(database: Database, batch: readonly LogRow[]): Promise<void> {
  const rows = [...new Map(batch.map((row) => [row.entry.id, row])).values()];
  const day = Math.floor(Date.now() / DAY_MS);
  const series = new Map<string, [number, number, ...string[]]>();
  const requests = rows.map(({ entry }) => {
    const texts = textsOf(entry);
    const key = texts.join('\n');
    const known = series.get(key) ?? [seriesId(key), day, ...texts];
    series.set(key, known);
    const { id, latency, token_usage: usage, cost, cache, status_code: status } = entry;
    const money = [cost === null ? null : toNanoUsd(cost), toNanoUsd(cache?.saved ?? 0)];
    return [timeOfRowId(id), id, known[0], latency, usage.total_tokens, ...money, status];
  });
  const contents = rows.flatMap(({ entry, content }) =>
    content ? [[entry.id, content.input, content.output]] : [],
  );
  const users = rows.flatMap(({ entry: { id, user } }) => (user ? [[timeOfRowId(id), id, user]] : []));

  const sqlite = database.dialect === 'sqlite';
  const uuid = sqlite ? 'text' : 'uuid';
  const select = (...types: string[]) =>
    `SELECT ${types.map((type, index) => `CAST(value->>${index} AS ${type})`).join(', ')}
    FROM ${sqlite ? 'json_each(?)' : 'jsonb_array_elements(?)'} WHERE true`;
  const replace = (...columns: string[]) =>
    `DO UPDATE SET ${columns.map((column) => `${column} = excluded.${column}`).join(', ')}`;
  const number = 'double precision';

  // In id order and on their own, so that gateways hold these shared rows briefly and never deadlock.
  await database.write([
    statement(
      `INSERT INTO weir_series ${select('bigint', 'integer', ...Array<string>(9).fill('text'))}
      ON CONFLICT (id) ${replace('last_day')} WHERE weir_series.last_day < excluded.last_day`,
      storableJson([...series.values()].sort(([a], [b]) => a - b)),
    ),
  ]);
  await database.write([
    statement(
      `INSERT INTO weir_requests ${select('bigint', uuid, 'bigint', number, number, number, number, 'integer')}
      ON CONFLICT (ts, id) ${replace('series', 'latency', 'tokens', 'cost', 'saved', 'status_code')}`,
      JSON.stringify(requests),
    ),
    statement(
      `INSERT INTO weir_entries
      SELECT CAST(value->>'id' AS ${uuid}), nullif(value->>'request_id', value->>'id'), CAST(value AS text)
      FROM ${sqlite ? 'json_each(?)' : 'json_array_elements(?)'} WHERE true ON CONFLICT (id) ${replace('entry')}`,
      storableJson(rows.map(({ entry }) => entry)),
    ),
    ...(users.length === 0
      ? []
      : [
          statement(
            `INSERT INTO weir_request_users ${select('bigint', uuid, 'text')} ON CONFLICT (ts, id) ${replace('name')}`,
            storableJson(users),
          ),
        ]),
    ...(contents.length === 0
      ? []
      : [
          statement(
            `INSERT INTO weir_contents ${select(uuid, 'text', 'text')} ON CONFLICT (id) DO NOTHING`,
            storableJson(contents),
          ),
        ]),
  ]);
}
