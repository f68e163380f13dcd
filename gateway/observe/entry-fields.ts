import { hostname } from 'node:os';
import { isoTime } from '../base/iso-time.ts';
import { timeOfRowId } from '../base/row-id.ts';

export const REPLICA = hostname();

export const timestampOf = (rowId: string): string => isoTime(timeOfRowId(rowId));
