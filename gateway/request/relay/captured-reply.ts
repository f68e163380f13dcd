import type { OutgoingHttpHeaders } from 'node:http';
import type { ReplySink } from './client-connection.ts';

export const MAX_RESULT_MEGABYTES = 16;

/** Stands in for the connection of a request whose answer does not go straight to a caller. */
export class CapturedReply implements ReplySink {
  readonly writableNeedDrain = false;
  readonly writableLength = 0;
  shouldKeepAlive = false;
  status = 0;
  broken = false;
  #type = '';
  #size = 0;
  readonly #chunks: Buffer[] = [];

  get headersSent(): boolean {
    return this.status !== 0;
  }

  get tooLarge(): boolean {
    return this.#size > MAX_RESULT_MEGABYTES * 2 ** 20;
  }

  /** Subtitles become `text`, and speech `audio` in base64. */
  get json(): string {
    const body = Buffer.concat(this.#chunks);
    if (this.#type.includes('/json')) return body.toString();
    return JSON.stringify(
      this.#type.startsWith('text/')
        ? { text: body.toString() }
        : { audio: body.toString('base64'), content_type: this.#type },
    );
  }

  writeHead(status: number, headers: OutgoingHttpHeaders): void {
    this.status = status;
    this.#type = String(headers['content-type']);
  }

  write(chunk: string | Buffer): boolean {
    this.#size += chunk.length;
    if (!this.tooLarge) this.#chunks.push(Buffer.from(chunk));
    return true;
  }

  end(last: string | Buffer): void {
    this.write(last);
  }

  destroy(): void {
    this.broken = true;
  }

  addTrailers(): void {}
  on(): void {}
  once(): void {}
  setTimeout(): void {}
}
