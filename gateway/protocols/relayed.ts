import { badReply } from '../base/errors.ts';
import type { JsonNode } from '../base/json-node.ts';
import { asText, isObject, type JsonObject, parseJson, withMember } from '../base/json-text.ts';
import type { StateId } from '../stores/owner-store.ts';
import { FramedRelay } from './framed-relay.ts';
import type { Frame } from './frames/frames.ts';
import { sseEvent } from './frames/sse.ts';
import { type ProviderCodec, ReplyMeter, type ReplyReader } from './neutral/reply.ts';
import type { Bridge, BridgeTarget, Call, ExtraFields } from './protocol.ts';
import { embeddedError } from './provider-errors.ts';
import type { Usage } from './usage.ts';
import { wholeReply } from './whole-reply.ts';

export const CUT_SHORT = 'closed the stream before the answer was complete';

/** A frame's JSON. Undefined for `[DONE]`, and for a named event that is not JSON, such as a ping. */
export function frameJson({ name, data }: Frame): JsonObject | undefined {
  const json = parseJson(data);
  if (isObject(json)) return json;
  if (name === 'error') throw embeddedError({ error: data });
  if (data.startsWith('[DONE]') || (name !== undefined && name !== 'message')) return undefined;
  throw badReply('sent a broken or cut-off event');
}

export interface RelayStyle {
  /** The protocol's replies carry `extra_fields`. */
  annotated?: boolean;
  /** The client's framing, where it is not the provider's. */
  frame?(json: string, index: number): string;
  closing?: string;
  /** The provider keeps the conversation under the reply's id. */
  issuesId?: boolean;
}

class IssuingMeter extends ReplyMeter {
  override begin(id: unknown): void {
    if (asText(id)) this.issued.push({ kind: 'item', id: asText(id) });
  }
}

const meterFor = ({ issuesId }: RelayStyle) => (issuesId ? new IssuingMeter() : new ReplyMeter());

/** The way back when both sides speak one protocol: the provider's own bytes, read only to be counted. */
export function relayedReplies(
  codec: ProviderCodec,
  target: BridgeTarget,
  style: RelayStyle = {},
): Pick<Bridge, 'readReply' | 'openStream' | 'streamsJson'> {
  return {
    streamsJson: codec.streamsJson,
    readReply(text) {
      const meter = meterFor(style);
      return wholeReply(text, meter, (json) => {
        codec.reader(meter, target).whole(json, text);
        if (meter.usage) meter.uncountedTokens = 0;
        return (extraFields) =>
          style.annotated ? withMember(text, json, 'extra_fields', extraFields) : text;
      });
    },
    openStream: (extraFields) => new RelayedStream(codec, target, style, extraFields),
  };
}

/** A stream relay that counts through a ReplyMeter. */
export abstract class MeteredRelay<M extends ReplyMeter> extends FramedRelay {
  protected readonly meter: M;
  protected readonly reader: ReplyReader;

  constructor(codec: ProviderCodec, target: BridgeTarget, meter: M) {
    super(codec.framing);
    this.meter = meter;
    this.reader = codec.reader(meter, target);
  }

  get usage(): Usage | undefined {
    return this.meter.usage;
  }

  get uncountedTokens(): number {
    return this.meter.uncountedTokens;
  }

  get answered(): boolean {
    return this.meter.finished;
  }

  get issued(): readonly StateId[] {
    return this.meter.issued;
  }
}

class RelayedStream extends MeteredRelay<ReplyMeter> {
  readonly #style: RelayStyle;
  readonly #extraFields: ExtraFields;
  #frames = 0;

  constructor(codec: ProviderCodec, target: BridgeTarget, style: RelayStyle, extraFields: ExtraFields) {
    super(codec, target, meterFor(style));
    this.#style = style;
    this.#extraFields = extraFields;
  }

  protected onFrame(frame: Frame): void {
    const json = frameJson(frame);
    if (!json) return;
    const last = this.reader.frame(json, frame);
    const { annotated, frame: reframe, closing = '' } = this.#style;
    const data = annotated
      ? withMember(frame.data, json, 'extra_fields', this.#extraFields(last ? this.usage : undefined))
      : frame.data;
    const event = reframe?.(data, this.#frames++) ?? frame.wire ?? sseEvent(data, frame.name);
    if (last) this.closing = event + closing;
    else this.unsent += event;
    this.hasContent ||= this.meter.hasContent;
  }

  protected onEnd(): void {
    if (!this.meter.finished) throw badReply(CUT_SHORT);
    this.closing = this.#style.closing ?? '';
  }
}

/** The edits that every relayed body gets. */
export function relayedBody(
  root: JsonNode,
  { model }: BridgeTarget,
  { modelInBody = true } = {},
): Call['body'] {
  if (modelInBody) root.get('model').set(model.upstream);
  else root.get('model').remove();
  root.get('fallbacks').remove();
  return root.toBody();
}
