import { GatewayError } from '../base/errors.ts';
import type { Frame, FrameReader, Framing } from './frames/frames.ts';
import type { StreamRelay } from './protocol.ts';
import type { Usage } from './usage.ts';

const MAX_OPENING_CHARACTERS = 256 * 1024;

/** What all stream relays share: whole frames in, nothing out before content, nothing after the end. */
export abstract class FramedRelay implements StreamRelay {
  abstract readonly usage: Usage | undefined;
  abstract readonly uncountedTokens: number;
  closing: string | undefined;
  error: GatewayError | undefined;
  protected unsent = '';
  protected hasContent = false;
  readonly #frames: FrameReader;

  constructor(framing: Framing) {
    this.#frames = framing((frame) => this.closing === undefined && this.onFrame(frame));
  }

  /** Sets `closing` once the stream is complete, or throws a GatewayError. */
  protected abstract onFrame(frame: Frame): void;

  /** The provider closed a stream that has no `closing` yet. Sets it, or throws. */
  protected abstract onEnd(): void;

  push(chunk: Buffer): string {
    return this.#step(() => this.#frames.push(chunk));
  }

  end(): string {
    return this.#step(() => {
      this.#frames.end();
      if (this.closing === undefined) this.onEnd();
    });
  }

  #step(read: () => void): string {
    try {
      if (this.closing === undefined && !this.error) read();
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error;
      if (this.closing === undefined) this.error = error;
    }
    if (this.closing !== undefined || this.unsent.length > MAX_OPENING_CHARACTERS) this.hasContent = true;
    if (!this.hasContent) return '';
    const events = this.unsent;
    this.unsent = '';
    return events;
  }
}
