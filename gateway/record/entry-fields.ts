import { hostname } from 'node:os';
import { isoTime } from '../iso-time.ts';
import { timeOfRowId } from '../request-log/row-id.ts';

export const REPLICA = hostname();

export const timestampOf = (rowId: string): string => isoTime(timeOfRowId(rowId));
