import type { GatewayError } from '../base/errors.ts';
import type { Output } from '../protocols/protocol.ts';

/** How one try at answering has ended. */
export interface Outcome {
  /** A provider was asked. */
  called: boolean;
  /** Present if the provider will bill for the call. */
  output?: Output;
  latencyMs: number;
  error?: GatewayError;
  /** The client has had content, so no other target may answer. */
  committed?: boolean;
  /** It failed on something looked up earlier, which is now forgotten. */
  stale?: boolean;
  /** Sends the last bytes. It waits for the charge, so a client that has its answer also sees it counted. */
  finish?(body?: string | Buffer): void | Promise<void>;
  /** The reply that `finish` sends unless it is given another. Not for streams. */
  body?(): string | Buffer | Promise<string | Buffer>;
}

export const notCalled = (error: GatewayError): Outcome => ({ called: false, latencyMs: 0, error });
