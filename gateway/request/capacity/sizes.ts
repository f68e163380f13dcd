import { countMarks } from '../../base/json-marks.ts';
import { MEGABYTE } from '../../base/memory.ts';

/** What things cost a gateway, and from which size they leave its main thread. */

export const OPEN_REQUEST_BYTES = 32 * 1024;
/** A body's text, its values and what is sent on, each at two bytes a character. */
export const BODY_COPIES = 6;
/** What parsing builds for each of `countMarks`. */
export const BYTES_PER_MARK = 100;
/** So that the share of the disk also limits open files. */
export const LEAST_SPOOL_BYTES = MEGABYTE;

/** Past these, the work goes to a worker thread. For a request's JSON, a setting lowers `bytes`. */
export const INLINE = { bytes: 4 * MEGABYTE, marks: 20_000, formBytes: 256 * 1024 };
/** A smaller body is neither measured nor made to wait its turn. */
export const SMALL_BYTES = 2048;

export const marksIn = (json: Buffer): number =>
  json.length > SMALL_BYTES ? countMarks(json, INLINE.marks) : 0;

/** The most that a worker thread takes to read and rewrite so much JSON. */
export const workBytes = (jsonBytes: number): number =>
  Math.min(100 * jsonBytes, 250 * MEGABYTE + 4.5 * jsonBytes);
