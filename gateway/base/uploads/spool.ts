import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GatewayError } from '../errors.ts';
import type { FilePayload } from './payload.ts';
import { reclaimAfter } from './reclaim.ts';

const CHUNK_BYTES = 64 * 1024;

export function noRoom({ code }: NodeJS.ErrnoException): never {
  const message = `The gateway could not keep the upload in its temporary folder (${code}). Retry the request.`;
  throw new GatewayError(503, 'upload_failed', message, { retryAfterMs: 1000 });
}

/** What a spool needs of a `FileHandle`. */
export interface SpoolFile {
  readonly fd: number;
  writeFile(bytes: Buffer): Promise<void>;
  read(bytes: Buffer, offset: number, length: number, position: number): Promise<{ bytesRead: number }>;
}

/** Bytes on disk. The file has no name, so not even a killed process leaves it behind. */
export class Spool {
  length: number;
  readonly #file: SpoolFile;

  constructor(file: SpoolFile, length = 0) {
    this.#file = file;
    this.length = length;
  }

  /** For another thread, which must be done with it before the spool is closed. */
  get fd(): number {
    return this.#file.fd;
  }

  async append(bytes: Buffer): Promise<void> {
    await this.#file.writeFile(bytes).catch(noRoom);
    this.length += bytes.length;
    reclaimAfter(bytes);
  }

  async read(position: number, most: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(Math.min(most, this.length - position));
    reclaimAfter(bytes);
    return bytes.subarray(0, (await this.#file.read(bytes, 0, bytes.length, position)).bytesRead);
  }

  async *chunks(start = 0, end = this.length): AsyncGenerator<Buffer> {
    for (let position = start; position < end; position += CHUNK_BYTES)
      yield await this.read(position, Math.min(CHUNK_BYTES, end - position));
  }

  asFile(filename: string, type: string): FilePayload {
    return { filename, type, length: this.length, chunks: () => this.chunks() };
  }
}

/** The spools of one request. */
export class Spools {
  readonly #files: Promise<FileHandle>[] = [];

  async open(): Promise<Spool> {
    const path = join(tmpdir(), `weir-upload-${randomUUID()}`);
    const opening = open(path, 'wx+', 0o600).then(async (file) => {
      await unlink(path);
      return file;
    });
    this.#files.push(opening);
    return new Spool(await opening.catch(noRoom));
  }

  close(): void {
    for (const opening of this.#files) opening.then((file) => file.close()).catch(() => {});
  }
}
