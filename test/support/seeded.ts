import { hash } from 'node:crypto';

/** Fixed, so that a failure repeats. Set WEIR_TEST_SEED to explore others. */
export const SEED = Number(process.env.WEIR_TEST_SEED ?? 1);

export function seededRandom(label = '') {
  let count = 0;
  return () => hash('sha256', `${SEED} ${label} ${count++}`, 'buffer').readUIntBE(0, 6) / 2 ** 48;
}

/** Cuts at random byte offsets, into pieces from one byte to a few events. */
export function randomPieces(bytes, random) {
  const pieces = [];
  for (let start = 0; start < bytes.length; ) {
    const size = Math.ceil(2 ** (random() * 11));
    pieces.push(bytes.subarray(start, start + size));
    start += size;
  }
  return pieces;
}
