import type { Transform } from 'node:stream';
import type { Decoder } from '../base/content-encoding.ts';
import type { UpstreamCall, UpstreamListener } from './transport.ts';

/** Weir asks for plain replies, but some servers and proxies compress them anyway. */
export class DecodedReply implements Omit<UpstreamListener, 'onStart'> {
  readonly #decoder: Decoder;
  readonly #listener: UpstreamListener;
  readonly #source: Pick<UpstreamCall, 'pause' | 'resume' | 'abort'>;
  #stream: Transform | undefined;

  constructor(
    decoder: Decoder,
    listener: UpstreamListener,
    source: Pick<UpstreamCall, 'pause' | 'resume' | 'abort'>,
  ) {
    this.#decoder = decoder;
    this.#listener = listener;
    this.#source = source;
  }

  onData(chunk: Buffer): void {
    this.#stream ??= this.#decoder(chunk)
      .on('data', (plain: Buffer) => this.#stream?.destroyed || this.#listener.onData(plain))
      .on('end', () => this.#listener.onEnd())
      .on('drain', () => this.#source.resume())
      .on('error', (error) => {
        this.#source.abort();
        this.#listener.onError(error);
      });
    if (!this.#stream.write(chunk)) this.#source.pause();
  }

  onEnd(): void {
    if (this.#stream) this.#stream.end();
    else this.#listener.onEnd();
  }

  onError(error: Error): void {
    this.abort();
    this.#listener.onError(error);
  }

  pause(): void {
    this.#stream?.pause();
  }

  resume(): void {
    this.#stream?.resume();
  }

  abort(): void {
    this.#stream?.destroy();
  }
}
