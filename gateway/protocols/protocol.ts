import type { ProviderEntry } from '../../crds/snapshot.ts';
import type { GatewayError } from '../errors.ts';

/** The boundary between the request phases and the wire formats. No phase looks inside a body. */

export interface Usage {
  /** All input, cached and audio tokens included. */
  inputTokens: number;
  /** All output, reasoning and audio tokens included. */
  outputTokens: number;
  cacheReadTokens: number;
  cacheWriteTokens: number;
  inputAudioTokens: number;
  outputAudioTokens: number;
  serviceTier?: string;
}

/** What a provider has produced so far. */
export interface Output {
  /** Its latest own count. */
  usage?: Usage;
  /** An estimate of the output that `usage` does not cover. */
  uncountedTokens: number;
}

export interface ClientProtocol {
  /** Throws a 400 that names the field. */
  parse(body: Buffer): InferenceRequest;
  errorBody(error: GatewayError, extraFields?: string): string;
  /** Ends a stream that has begun. */
  errorEvent(error: GatewayError, extraFields?: string): string;
  /** Sent between events while the provider is silent. */
  keepAlive: string;
}

export interface InferenceRequest {
  type: string;
  model: string;
  fallbacks: readonly string[];
  stream: boolean;
  /** Per choice. */
  outputCap: number | undefined;
  choices: number;
  serviceTier: string | undefined;
  hasAudio: boolean;
  /** No provider counts more input tokens than `bound`. */
  input: { bound: number; estimate: number };
  bridge(target: BridgeTarget): Bridge;
}

export interface BridgeTarget {
  provider: Pick<ProviderEntry, 'type' | 'quirks'>;
  model: string;
  /** For a request that names no cap of its own. */
  outputCap: number | undefined;
}

/** One request as one provider takes it, and the way back for its answer. */
export interface Bridge {
  /** Below the provider's base URL. */
  path: string;
  body: string;
  readError(status: number, body: string): GatewayError;
  readReply(body: string): Reply;
  /** `extraFields` gives the JSON for each event, with the cost when it is passed a usage. */
  openStream(extraFields: (usage?: Usage) => string): StreamRelay;
}

export type Reply = Output &
  ({ error: GatewayError } | { error?: undefined; render(extraFields: string): string });

export interface StreamRelay extends Output {
  /** Whole events for the client. Opening events are kept back until there is content. */
  push(chunk: Buffer): string;
  /** The provider has closed the stream. Afterwards there is a `closing` or an `error`. */
  end(): string;
  /** The stream is complete, and this is its last event. */
  readonly closing: string | undefined;
  readonly error: GatewayError | undefined;
}
