import { randomUUID } from 'node:crypto';

/** A row's id is a version 7 UUID. It starts with the row's time, so ids sort by age and need no index on it. */

const SHAPE = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

let last = { ms: -1, prefix: '' };

function prefixAt(ms: number): string {
  if (ms !== last.ms) {
    const hex = ms.toString(16).padStart(12, '0');
    last = { ms, prefix: `${hex.slice(0, 8)}-${hex.slice(8)}-` };
  }
  return last.prefix;
}

export const newRowId = (nowMs: number): string => `${prefixAt(nowMs)}7${randomUUID().slice(15)}`;

/** Below every id of this time, and above all earlier ones. */
export const firstRowIdAt = (ms: number): string => `${prefixAt(Math.max(0, ms))}0000-0000-000000000000`;

export const isRowId = (text: string): boolean => SHAPE.test(text);

export const timeOfRowId = (id: string): number => Number.parseInt(id.slice(0, 8) + id.slice(9, 13), 16);
