import { randomBytes } from 'node:crypto';
import { readdirSync, readlinkSync } from 'node:fs';

/** Every byte value, and what looks like the end of a form's part. */
export const awkward = (size = 70_000) =>
  Buffer.concat([
    Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
    Buffer.from('\r\n--\r\n\r\n'),
    randomBytes(size),
  ]);

const startingWith = (hex) => (size?) => Buffer.concat([Buffer.from(hex, 'hex'), awkward(size)]);
export const png = startingWith('89504e470d0a1a0a');
export const jpeg = startingWith('ffd8ffe0');
export const webp = startingWith('524946460000000057454250');
export const ogg = startingWith('4f676753');

/** Noise in 16-bit mono at 8 kHz. */
export function wav(seconds) {
  const samples = randomBytes(seconds * 16_000);
  const header = Buffer.from(
    '52494646000000005741564566' + '6d74201000000001000100401f0000803e0000020010006461746100000000',
    'hex',
  );
  header.writeUInt32LE(samples.length + 36, 4);
  header.writeUInt32LE(samples.length, 40);
  return Buffer.concat([header, samples]);
}

export const fileOf = (bytes, name = 'upload') => new File([bytes], name);

export const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());

export async function collect(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

export const failure = (promise) =>
  promise.then(
    () => ({ status: 'none' }),
    (error) => error,
  );

export function formOf(parts) {
  const form = new FormData();
  for (const [name, value] of parts) form.append(name, Buffer.isBuffer(value) ? fileOf(value) : value);
  return form;
}

export const HAS_PROC = process.platform === 'linux';

/** The uploads that a process has open. They have no name on disk. */
export const openUploads = (pid) =>
  readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).includes('weir-upload-');
    } catch {
      return false;
    }
  });
