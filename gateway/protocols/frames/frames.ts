/** One event of a provider's stream. */
export interface Frame {
  name: string | undefined;
  data: string;
  /** A binary frame as it came, one character per byte. */
  wire?: string;
}

/** Cuts a byte stream into whole frames. Both methods throw a GatewayError for a broken one. */
export interface FrameReader {
  push(chunk: Buffer): void;
  end(): void;
}

export type Framing = (onFrame: (frame: Frame) => void) => FrameReader;

/** Generous, because an event can carry a whole image. */
export const MAX_FRAME_SIZE = 32 * 1024 * 1024;
