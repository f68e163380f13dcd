import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { GatewayError } from '../base/errors.ts';
import type { JsonNode } from '../base/json-node.ts';
import type { JsonObject } from '../base/json-text.ts';
import type { Form } from '../base/uploads/form.ts';
import type { Payload } from '../base/uploads/payload.ts';
import type { Spool } from '../base/uploads/spool.ts';
import type { StateId } from '../stores/owner-store.ts';
import type {
  InnerModel,
  StoredObject,
  StoredObjectChange,
  StoredObjectKind,
} from '../stores/stored-object.ts';
import type { Embedder, EmbeddingJob } from './embeddings/embedder.ts';
import type { Framing } from './frames/frames.ts';
import type { HostedTools } from './hosted-tools.ts';
import type { InputSize } from './input-size.ts';
import type { Compat, TranslationNotes } from './notes.ts';
import type { Prefix } from './prefixes.ts';
import type { ModelFacts, ProviderFacts } from './target-facts.ts';
import type { CacheWrites, PriceVariant, Tiers, Units, Usage } from './usage.ts';

/** The boundary between the request phases and the wire formats. No phase looks inside a body. */

/** What a provider has produced so far. */
export interface Output {
  /** Its latest own count. */
  usage?: Usage;
  /** An estimate of the output that `usage` does not cover. */
  uncountedTokens: number;
  /** State that the provider now holds, which later requests may name. */
  issued?: readonly StateId[];
  /** Replaces the request's `assumed`. */
  assumed?: Usage;
  /** The file, batch or video that the call made, read or deleted. */
  storedObject?: StoredObjectChange;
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
  /** Set where each event is wrapped in another. */
  wrapping?: { framing: Framing; frame(json: string): string };
  /** Sent between events while the provider is silent, where the SDKs can bear it. */
  keepAlive?: string;
}

export interface RequestContext {
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
}

/** What is known of a route's requests before one is read. */
export interface RouteUse {
  /** No limit on dollars or tokens applies to them. */
  unbilled?: boolean;
  /** They hold no tokens. */
  tokenless?: boolean;
}

/** What one route does. */
export interface Endpoint extends RouteUse {
  protocol: ClientProtocol;
  /** One method and path by which `findEndpoint` finds it, as a worker thread must. */
  route?: { method: string; path: string };
  /** Throws a 400 that names the field. */
  parse(body: Buffer, context: RequestContext): InferenceRequest;
}

/** A route that takes `multipart/form-data`, and JSON too if it has `parse`. */
export interface FormEndpoint extends Partial<Endpoint> {
  protocol: ClientProtocol;
  parseForm(form: Form, context: RequestContext): InferenceRequest | Promise<InferenceRequest>;
  /** The most of its files' bytes that it may have in memory at once. Default: next to none. */
  bytesRead?(form: Form): number;
}

/** Something that a provider holds for one of its keys, named in a request. */
export interface StateRef extends StateId {
  field: string;
  /**
   * `own`: it must have been made through Weir, by this key. `claim`: one made elsewhere is kept for its
   * first user. `prefer`: the request can do without it at another provider. `follow`: it carries it whole, but
   * only the provider key that made it can read it. In each case, one that is another key's is refused.
   */
  need: 'own' | 'claim' | 'prefer' | 'follow';
  /** For the error when it cannot be reached: what makes the client send everything again. */
  whenLost?: JsonObject;
  /** The model reads it, although the request does not show it. */
  isRead?: boolean;
}

/** The client protocols in which a conversation can be held. */
export type ClientWire = 'chat' | 'responses' | 'anthropic' | 'gemini' | 'bedrock';

export interface InferenceRequest {
  type: string;
  /** Set for a request for generated text. */
  wire?: ClientWire | 'cohere' | 'completions';
  /** Empty where the state that it names decides. */
  model: string;
  fallbacks: readonly string[];
  /** As the body names them. `Exchange.user` is the one that counts. */
  user?: string;
  stream: boolean;
  /** Per choice. */
  outputCap: number | undefined;
  choices: number;
  tiers?: Tiers;
  hostedTools?: HostedTools;
  hasAudio: boolean;
  input: InputSize;
  hasTools?: boolean;
  /** The most that a price per request can be multiplied by. Default: 1. */
  requests?: number;
  /** Providers do not bill it, and it makes nothing. Only limits on requests and concurrency see it. */
  free?: boolean;
  /** It costs nothing, but counts against limits on requests. */
  unbilled?: boolean;
  /** The most that it can use of what is not tokens. */
  units?: Units;
  /** It takes no output cap, so it is held for all that the model can write. */
  takesNoCap?: boolean;
  /** Charged for whatever is priced but not reported. */
  assumed?: Usage;
  priceVariant?: PriceVariant;
  /** The choices in a batch that `outputCap` does not cover. */
  uncappedChoices?: number;
  /** It makes something at the provider. A batch or a video is charged when it ends. */
  creates?: StoredObjectKind;
  /** Named apart from the model, which a file does not have. */
  provider?: string;
  /** Completes the request from the record of the first thing in `state`. */
  withStoredObject?(storedObject: StoredObject): InferenceRequest;
  state?: readonly StateRef[];
  innerModels?: readonly InnerModel[];
  /** What this target is really sent. Default: the request as it is. */
  asSent?(target: Recipient): AsSent;
  /** The conversation as the client wrote it, until `release`. */
  source?(): JsonNode | undefined;
  /** What it was read from, until its body is released. */
  origin?: Origin | undefined;
  /** Set if a worker thread has read it. Then this stands in for every function of the request. */
  offloaded?: OffloadedRequest;
  /** Lets go of the body. There is no `bridge` after it. */
  release?(): void;
  /** Throws a 400 that names what the target cannot take. */
  bridge(target: BridgeTarget): Bridge | MultiStepCall;
}

export interface Origin {
  endpoint: Endpoint | FormEndpoint;
  body: Buffer | Spool | Form;
}

export interface OffloadedRequest {
  withStoredObject: ((storedObject: StoredObject) => Promise<InferenceRequest>) | undefined;
  asSent(target: Recipient): Promise<AsSent | undefined>;
  history(target: Recipient, sent: AsSent, salt: string | undefined): Promise<History | undefined>;
  countCall(target: BridgeTarget, wire: AsSent['wire']): Promise<CountCall | undefined>;
  plan(target: BridgeTarget, key: KeyAddress): Promise<Bridge | MultiStepCall>;
}

export interface CountCall extends Call {
  /** Bytes of the call that the counter is not shown. */
  unshown: number;
}

/** What a conversation's text says about its cost. */
export interface History {
  cacheWrites: CacheWrites;
  /** Where an earlier request may have ended, longest first. */
  prefixes: Prefix[];
  /** The digest under which the provider's count of this request can be kept. */
  own?: string | undefined;
}

export interface KeyAddress {
  origin: string;
  basePath: string;
  identity: string;
}

export interface AsSent extends Pick<InferenceRequest, 'outputCap' | 'tiers' | 'hostedTools' | 'takesNoCap'> {
  /** The API that is called, and whether it gets the client's own body. */
  wire?: InferenceRequest['wire'];
  isRelayed?: boolean;
  /** Set if the model will reason: about how many tokens that may take. */
  reasoningTokens?: number;
  /** A thinking budget, which the cap must exceed. */
  thinkingBudget?: number;
}

export interface Recipient {
  provider: ProviderFacts;
  model: ModelFacts;
  compat: Compat;
  /** The client wrote its request for another model, so even a relayed one is fitted to this one. */
  retargeted: boolean;
}

export interface BridgeTarget extends Recipient {
  keyName: string;
  /** Replaces the request's own. */
  outputCap: number | undefined;
  notes: TranslationNotes;
  /** The most calls of the provider's own tools that were held for. 0 leaves an optional one out. */
  toolCallCap?: number | undefined;
  /** The request carries state of another provider key. */
  foreignState: boolean;
  /** The provider has refused the signatures on earlier reasoning. */
  distrustSignatures: boolean;
  /** Set where the provider passes the call on to another company's server. */
  backend?: Backend;
}

/** A server behind an aggregator. It writes the calls that it does not take in OpenAI's shape. */
export interface Backend {
  embedder(job: EmbeddingJob): Embedder;
  images(root: JsonNode, inputs: readonly Payload[]): Bridge | MultiStepCall;
  speech?(root: JsonNode, characters: number): MultiStepCall;
  transcription?(recording: Recording): MultiStepCall;
}

export interface Recording {
  root: JsonNode;
  audio: Payload;
  seconds: number;
}

/** The JSON of `extra_fields` for one stream event, with the cost when it is given a usage. */
export type ExtraFields = (usage?: Usage) => string;

export interface Call {
  /** Default: POST. */
  method?: 'GET' | 'DELETE' | 'POST';
  /** As the wire format has it, and the provider's own prefix is added later. Or a whole URL. */
  path: string;
  headers?: Record<string, string>;
  /** A string or a Buffer is JSON. */
  body: string | Buffer | Payload;
  /** It goes without the provider key, to an address that a reply named. */
  anonymous?: boolean;
}

/** Makes other calls before the one whose answer the client gets: a lookup, an upload, or polls of a queue. */
export interface MultiStepCall {
  prepare(steps: Steps): Promise<Bridge>;
  /** Forgets what it had looked up, since that led to a 404. The request is then tried once more. */
  forget?(): void;
}

/** What a multi-step call can do on the way. */
export interface Steps {
  /** Throws the provider's error. Once a `billed` call is out, the request is charged however it ends. */
  ask(call: Call & { billed?: boolean }): Promise<{ type: string; body: Buffer }>;
  wait(ms: number): Promise<void>;
  spool(): Promise<Spool>;
  isCharged(job: string): Promise<boolean>;
  /** Records a file that was made on the way. */
  save(change: StoredObjectChange): Promise<void>;
}

/** One request as one provider takes it, and the way back for its answer. */
export interface Bridge extends Omit<Call, 'body'> {
  /** A list is sent as one call each, and `readReply` gets a `FanOutReply`. */
  body: Call['body'] | Call['body'][];
  /** Weir answers by itself: `readReply` gets `body`. */
  local?: boolean;
  readReply(body: string): Reply;
  openStream?(extraFields: ExtraFields): StreamRelay;
  /** A reply of type JSON may still be a stream. */
  streamsJson?: boolean;
  /** What its stream keeps of the request, such as the fields that the reply repeats. */
  keptBytes?: number;
  /** Takes a reply that is passed on as it arrives, such as audio or a file. */
  openBytes?(headers: IncomingHttpHeaders): ByteRelay | undefined;
}

export interface ByteRelay extends Output {
  headers: OutgoingHttpHeaders;
  /** Default: the chunk as it is. */
  push?(chunk: Buffer): Buffer;
  end?(): string;
}

export interface FanOutReply {
  replies: string[];
  failure?: { status: number; body: string };
}

export type Reply = Output &
  (
    | { error: GatewayError }
    | { error?: undefined; type?: string; render(extraFields: string): string | Buffer }
  );

export interface StreamRelay extends Output {
  /** Whole events for the client. Opening events are kept back until there is content. */
  push(chunk: Buffer): string;
  /** The provider has closed the stream. Afterwards there is a `closing` or an `error`. */
  end(): string;
  /** The answer is whole, though its usage may be still to come. */
  readonly answered?: boolean;
  /** The stream is complete, and these are its last events. */
  readonly closing: string | undefined;
  readonly error: GatewayError | undefined;
}
