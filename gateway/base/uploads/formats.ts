import { Readable } from 'node:stream';
import type { Payload } from './payload.ts';

/** Formats by their first bytes. Clients label most files application/octet-stream, and providers go by the label. */

export interface Format {
  type: string;
  extension: string;
}

type Signatures = [hex: RegExp, type: string, extension: string][];

const IMAGES: Signatures = [
  [/^89504e47/, 'image/png', 'png'],
  [/^ffd8ff/, 'image/jpeg', 'jpg'],
  [/^52494646.{8}57454250/, 'image/webp', 'webp'],
];

const AUDIO: Signatures = [
  [/^(52494646|52463634).{8}57415645/, 'audio/wav', 'wav'],
  [/^664c6143/, 'audio/flac', 'flac'],
  [/^4f676753/, 'audio/ogg', 'ogg'],
  [/^1a45dfa3/, 'audio/webm', 'webm'],
  [/^.{8}(66747970|73747970|6d6f6f76|6d646174|66726565|77696465)/, 'audio/mp4', 'm4a'],
  [/^000001b[a3]/, 'video/mpeg', 'mpeg'],
  // A tag, a frame, or the padding that some encoders put first.
  [/^(494433|ff[ef]|0{16})/, 'audio/mpeg', 'mp3'],
];

function sniff(signatures: Signatures, head: Buffer): Format | undefined {
  const hex = head.toString('hex', 0, 16);
  const [, type, extension] = signatures.find(([pattern]) => pattern.test(hex)) ?? [];
  return type && extension ? { type, extension } : undefined;
}

export const imageFormat = (head: Buffer) => sniff(IMAGES, head);
export const audioFormat = (head: Buffer) => sniff(AUDIO, head);

/** As the file itself states it, if it does. */
export async function audioSeconds({ chunks, length, type }: Payload): Promise<number | undefined> {
  const { parseStream } = await import('music-metadata');
  const stream = Readable.from(chunks(), { objectMode: false });
  try {
    const { format } = await parseStream(
      stream,
      { size: length, mimeType: type },
      { duration: true, skipCovers: true },
    );
    return Number.isFinite(format.duration) ? format.duration : undefined;
  } catch {
    return undefined;
  } finally {
    stream.destroy();
  }
}
