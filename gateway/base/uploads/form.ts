import { randomBytes } from 'node:crypto';
import type { FilePayload, Payload } from './payload.ts';
import type { Spool } from './spool.ts';

export interface Upload extends FilePayload {
  /** Its first bytes, which tell its format. */
  head: Buffer;
  spool: Spool;
  /** In bytes, if it is read as lines. */
  longestLine: number;
}

export type Part<File = FilePayload> = readonly [name: string, value: string | File];

/** A `multipart/form-data` body, in its own order. */
export type Form = readonly Part<Upload>[];

export const MAX_FORM_FIELDS = 256;

export const uploadsIn = (form: Form): Upload[] =>
  form.flatMap(([, value]) => (typeof value === 'string' ? [] : [value]));

const quoted = (text: string) => `"${text.replace(/["\\\r\n]/g, encodeURIComponent)}"`;

export function formPayload(parts: readonly Part[]): Payload {
  const boundary = `weir${randomBytes(18).toString('hex')}`;
  const pieces = parts.flatMap(([name, value]) => {
    const start = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}`;
    if (typeof value === 'string') return [Buffer.from(`${start}\r\n\r\n${value}\r\n`)];
    const type = /^[-\w.+]+\/[-\w.+]+$/.test(value.type) ? value.type : 'application/octet-stream';
    return [
      Buffer.from(`${start}; filename=${quoted(value.filename)}\r\nContent-Type: ${type}\r\n\r\n`),
      value,
      Buffer.from('\r\n'),
    ];
  });
  pieces.push(Buffer.from(`--${boundary}--\r\n`));
  return {
    type: `multipart/form-data; boundary=${boundary}`,
    length: pieces.reduce((sum, { length }) => sum + length, 0),
    async *chunks() {
      for (const piece of pieces) yield* Buffer.isBuffer(piece) ? [piece] : piece.chunks();
    },
  };
}
