import { createHash } from 'node:crypto';
import { BoundedMap } from '../../base/bounded-map.ts';

/**
 * Plain Redis cannot search vectors, and fetching them all would be too slow. So each has a sketch: on
 * which side it lies of 256 fixed planes. Close vectors differ in few of those bits.
 */
const SKETCH_BYTES = 32;

const planes = new BoundedMap<number, Int8Array>(4);

/** The same on every replica. */
const planesFor = (dimensions: number) =>
  planes.obtain(dimensions, () => {
    const bytes = createHash('shake256', { outputLength: SKETCH_BYTES * 8 * dimensions })
      .update('weir cache 1')
      .digest();
    return Int8Array.from(bytes, (byte) => (byte & 1 ? 1 : -1));
  });

export function sketchOf(vector: Float32Array): Buffer {
  const signs = planesFor(vector.length);
  const sketch = Buffer.alloc(SKETCH_BYTES);
  for (let bit = 0, at = 0; bit < SKETCH_BYTES * 8; bit++) {
    let side = 0;
    for (let index = 0; index < vector.length; index++)
      side += (vector[index] as number) * (signs[at++] as number);
    if (side > 0) (sketch[bit >> 3] as number) |= 1 << (bit & 7);
  }
  return sketch;
}

const BITS_SET = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll('0', '').length);

export const sketchDistance = (a: Buffer, b: Buffer): number =>
  a.reduce((sum, byte, index) => sum + (BITS_SET[byte ^ (b[index] ?? 0)] as number), 0);

/** Undefined for what is no vector, or has no direction. */
export function unitVector(values: unknown): Float32Array | undefined {
  const numbers =
    typeof values === 'string'
      ? decodeVector(values)
      : Array.isArray(values)
        ? Float32Array.from(values)
        : [];
  const length = Math.sqrt([...numbers].reduce((sum, value) => sum + value * value, 0));
  return length > 0 && Number.isFinite(length) && numbers.length <= 16_384
    ? Float32Array.from(numbers, (value) => value / length)
    : undefined;
}

/** To six places, so that rounding cannot keep equal vectors below 1. */
export const similarityOf = (a: Float32Array, b: Float32Array): number =>
  a.length === b.length
    ? Math.round(a.reduce((sum, value, index) => sum + value * (b[index] as number), 0) * 1e6) / 1e6
    : -1;

export const encodeVector = (vector: Float32Array): string => Buffer.from(vector.buffer).toString('base64');

export function decodeVector(text: string): Float32Array {
  const bytes = new Uint8Array(Buffer.from(text, 'base64'));
  return new Float32Array(bytes.buffer, 0, bytes.length >> 2);
}
