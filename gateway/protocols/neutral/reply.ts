import type { JsonObject } from '../../base/json-text.ts';
import type { StateId } from '../../stores/owner-store.ts';
import type { Frame, Framing } from '../frames/frames.ts';
import type { Bridge, BridgeTarget, Call, ExtraFields } from '../protocol.ts';
import type { Usage } from '../usage.ts';
import { BYTES_PER_TOKEN } from '../usage.ts';
import type { CallIdRule } from './call-ids.ts';
import type { Conversation, ReasoningPart, Signature, TextPart, ToolCallPart } from './conversation.ts';

export type StopReason = 'stop' | 'stop_sequence' | 'length' | 'tool_calls' | 'content_filter';

export type ReplyPart = TextPart | ReasoningPart | ToolCallPart;

export interface ChatReply {
  id: string;
  model: string;
  createdSeconds: number;
  parts: ReplyPart[];
  stop: StopReason;
  stopSequence?: string;
  /** As the client is told. An estimate if `counted` is false. */
  usage: Usage;
  counted: boolean;
  /** As it is charged. */
  billed: Usage | undefined;
}

/** Parts come one after another. `part` is whole by the time that it closes. */
export type ReplyEvent =
  | { type: 'open' | 'close'; part: ReplyPart; index: number }
  | { type: 'delta'; part: ReplyPart; index: number; text: string };

/** The client side of a codec, for one reply. */
export interface ReplyWriter {
  /** What it keeps of the request, as plain data. */
  readonly kept?: unknown;
  /** Throws if the protocol cannot hold this reply. */
  whole(reply: ChatReply): (extraFields: string) => string;
  stream(reply: ChatReply, extraFields: ExtraFields): StreamWriter;
}

export interface StreamWriter {
  start(): string;
  event(event: ReplyEvent): string;
  finish(): string;
}

/** The provider side of a codec. */
export interface ProviderCodec {
  framing: Framing;
  callIds(target: BridgeTarget): CallIdRule;
  streamsJson?: Bridge['streamsJson'];
  /** Present where a tool's schema may have any root. Says whether this answer's may too. */
  takesAnySchema?(conversation: Conversation, target: BridgeTarget): boolean;
  writeRequest(
    conversation: Conversation,
    target: BridgeTarget,
    stream: boolean,
  ): Pick<Call, 'path' | 'headers' | 'body'>;
  /** Its methods throw a GatewayError for an error or a broken reply. */
  reader(sink: ReplyMeter, target: BridgeTarget): ReplyReader;
}

export interface ReplyReader {
  whole(json: JsonObject, text: string): void;
  /** Gives true for the stream's last frame. */
  frame(json: JsonObject, frame: Frame): boolean;
  /** The stream said `[DONE]`. Gives true if that completes it. */
  done?(): boolean;
}

/** The client side of a codec, for one request. */
export interface ClientReading {
  conversation: Conversation;
  writer: ReplyWriter;
}

/** Takes what a reader finds. This one only keeps count, which is all that a relayed reply needs. */
export class ReplyMeter {
  usage: Usage | undefined;
  /** Where the provider bills fewer tokens than it reports. */
  shownUsage: Usage | undefined;
  uncountedTokens = 0;
  hasContent = false;
  stop: StopReason | undefined;
  stopSequence: string | undefined;
  /** Why the provider's own stop reason is no answer. */
  failure: string | undefined;
  readonly issued: StateId[] = [];

  begin(_id: unknown, _model: unknown): void {}

  text(text: string): void {
    this.produced(text);
  }

  reasoning(text: string): void {
    this.produced(text);
  }

  /** Ends the reasoning so far. With none open, it stands for reasoning that was not shown. */
  sign(_signature: Signature): void {
    this.hasContent = true;
  }

  /** Something on a text that the model would like back, but can do without. */
  label(_signature: Signature): void {}

  /** `key` is how the provider will refer to this call in `args`. */
  call(_key: unknown, call: Pick<ToolCallPart, 'id' | 'name' | 'signature'>): void {
    this.produced(call.name);
  }

  args(_key: unknown, json: string): void {
    this.produced(json);
  }

  /** The provider has closed a block of its own. */
  endPart(): void {}

  /** Output that no other protocol has a place for, such as an image. */
  uncarried(_what: string): void {
    this.hasContent = true;
  }

  /** Also for the work of a provider's own tools, which is billed but is not for the client to run. */
  produced(text: string): void {
    if (text === '') return;
    this.hasContent = true;
    this.uncountedTokens += Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN);
  }

  count(usage: Usage | undefined): void {
    if (!usage) return;
    this.usage = usage;
    this.uncountedTokens = 0;
  }

  /** A reason that is not in `meanings` is a failure, never an ordinary stop. */
  finish(reason: string, meanings: ReadonlyMap<string, StopReason>, detail = ''): void {
    this.stop = meanings.get(reason);
    this.failure = this.stop ? undefined : `${reason.slice(0, 100)}${detail && `: ${detail.slice(0, 500)}`}`;
  }

  get finished(): boolean {
    return this.stop !== undefined || this.failure !== undefined;
  }
}

export const stopReasons = (
  meanings: Partial<Record<StopReason, string[]>>,
): ReadonlyMap<string, StopReason> =>
  new Map(
    Object.entries(meanings).flatMap(([stop, names]) =>
      names.map((name) => [name, stop as StopReason] as const),
    ),
  );
