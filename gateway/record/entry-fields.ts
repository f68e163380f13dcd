import { hostname } from 'node:os';
import { timeOfRowId } from '../request-log/row-id.ts';

export const REPLICA = hostname();

let second = { startMs: -1, text: '' };

/** `toISOString` takes a microsecond, so it is called once per second. */
export function timestampOf(rowId: string): string {
  const ms = timeOfRowId(rowId);
  const startMs = ms - (ms % 1000);
  if (startMs !== second.startMs) second = { startMs, text: new Date(startMs).toISOString().slice(0, -4) };
  return `${second.text}${String(ms - startMs).padStart(3, '0')}Z`;
}
