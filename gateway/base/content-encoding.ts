import type { Transform } from 'node:stream';
import {
  constants,
  createBrotliDecompress,
  createGunzip,
  createInflate,
  createInflateRaw,
  createZstdDecompress,
} from 'node:zlib';

/** 16 MB, as for Brotli. A frame may ask for 128, before it has given a single byte. */
const ZSTD_OPTIONS = { params: { [constants.ZSTD_d_windowLogMax]: 24 } };

export type Decoder = (first: Buffer) => Transform;

const DECODERS = new Map<string, Decoder>([
  ['gzip', () => createGunzip()],
  ['x-gzip', () => createGunzip()],
  // Some senders leave out zlib's header.
  ['deflate', (first) => (((first[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw())],
  ['br', () => createBrotliDecompress()],
  ['zstd', () => createZstdDecompress(ZSTD_OPTIONS)],
]);

/** Undefined for a plain body, and null for an encoding that Weir lacks. */
export function decoderOf(encoding: string | undefined): Decoder | undefined | null {
  const name = encoding?.trim().toLowerCase();
  return !name || name === 'identity' ? undefined : (DECODERS.get(name) ?? null);
}
