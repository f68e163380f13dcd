import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { GatewayError } from '../errors.ts';
import type { Model, Provider } from '../providers/provider.ts';
import type { Compat, Notes } from './notes.ts';
import type { Usage } from './usage.ts';

/** The boundary between the request phases and the wire formats. No phase looks inside a body. */

/** What a provider has produced so far. */
export interface Output {
  /** Its latest own count. */
  usage?: Usage;
  /** An estimate of the output that `usage` does not cover. */
  uncountedTokens: number;
  /** State that the provider now holds, which later requests may name. */
  issued?: readonly string[];
}

/** How one family of SDKs wants its errors and streams. */
export interface ClientProtocol {
  errorBody(error: GatewayError, extraFields?: string): string;
  errorHeaders?(error: GatewayError): OutgoingHttpHeaders;
  /** Ends a stream that has begun. */
  errorEvent(error: GatewayError, extraFields?: string): string;
  streamType: string;
  /** A binary stream is carried in strings of one character per byte. */
  streamEncoding?: 'latin1';
  /** Sent between events while the provider is silent, where the SDKs can bear it. */
  keepAlive?: string;
}

export interface RequestContext {
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
}

/** What one route does. */
export interface Endpoint {
  protocol: ClientProtocol;
  /** Throws a 400 that names the field. */
  parse(body: Buffer, context: RequestContext): InferenceRequest;
}

/** Something that a provider holds for one of its keys, named in a request. */
export interface StateRef {
  id: string;
  field: string;
  /**
   * `own`: it must have been made through Weir, by this key. `claim`: one made elsewhere goes to its first
   * user. `prefer`: the request carries it whole, and can do without it at another provider.
   */
  need: 'own' | 'claim' | 'prefer';
}

export interface InferenceRequest {
  type: string;
  /** Empty where the state that it names decides. */
  model: string;
  fallbacks: readonly string[];
  stream: boolean;
  /** Per choice. */
  outputCap: number | undefined;
  choices: number;
  serviceTier?: string;
  hasAudio: boolean;
  /** No provider counts more input tokens than `bound`, beside what it adds for tools. */
  input: { bound: number; estimate: number };
  hasTools?: boolean;
  /** The most that a price per request can be multiplied by. Default: 1. */
  requests?: number;
  /** Providers do not bill it, so no Budget sees it. */
  free?: boolean;
  state?: readonly StateRef[];
  /** The lowest output cap that this model can be sent. */
  minOutputCap?(target: Pick<BridgeTarget, 'provider' | 'model' | 'compat'>): number;
  /** Throws a 400 that names what the target cannot take. */
  bridge(target: BridgeTarget): Bridge;
}

export interface BridgeTarget {
  provider: Pick<Provider, 'name' | 'entry' | 'vendor' | 'quirks'>;
  model: Omit<Model, 'price'>;
  keyName: string;
  /** For a request that names no cap of its own. */
  outputCap: number | undefined;
  compat: Compat;
  notes: Notes;
  /** The request carries state of another provider key. */
  foreignState: boolean;
  /** The provider has refused the signatures on earlier reasoning. */
  distrustSignatures: boolean;
}

/** The JSON of `extra_fields` for one stream event, with the cost when it is given a usage. */
export type ExtraFields = (usage?: Usage) => string;

/** One request as one provider takes it, and the way back for its answer. */
export interface Bridge {
  /** Default: POST. */
  method?: 'GET' | 'DELETE' | 'POST';
  /** As the wire format has it. The provider's own prefix is added later. */
  path: string;
  headers?: Record<string, string>;
  /** A list is sent as one call each, and `readReply` gets a `FanOutReply`. */
  body: string | string[];
  /** Weir answers by itself: `readReply` gets `body`. */
  local?: boolean;
  readReply(body: string): Reply;
  openStream?(extraFields: ExtraFields): StreamRelay;
  /** A reply of type JSON may still be a stream. */
  streamsJson?: boolean;
}

export interface FanOutReply {
  replies: string[];
  failure?: { status: number; body: string };
}

export type Reply = Output &
  ({ error: GatewayError } | { error?: undefined; render(extraFields: string): string });

export interface StreamRelay extends Output {
  /** Whole events for the client. Opening events are kept back until there is content. */
  push(chunk: Buffer): string;
  /** The provider has closed the stream. Afterwards there is a `closing` or an `error`. */
  end(): string;
  /** The stream is complete, and these are its last events. */
  readonly closing: string | undefined;
  readonly error: GatewayError | undefined;
}
