import { badReply } from '../../base/errors.ts';
import { asText, type JsonObject, withMember } from '../../base/json-text.ts';
import { FramedRelay } from '../framed-relay.ts';
import type { Frame } from '../frames/frames.ts';
import { sseEvent, sseFraming } from '../frames/sse.ts';
import { DONE } from '../openai/errors.ts';
import type { ExtraFields } from '../protocol.ts';
import { embeddedError } from '../provider-errors.ts';
import { CUT_SHORT, frameJson } from '../relayed.ts';
import type { Usage } from '../usage.ts';
import { readMediaUsage } from './usage.ts';

/** The JSON of an event that is no error. */
export function mediaEvent(frame: Frame): JsonObject | undefined {
  const json = frameJson(frame);
  if (json && (json.error || json.type === 'error' || frame.name === 'error')) throw embeddedError(json);
  return json;
}

/** Relays a stream of speech or of a transcript, which ends with a `.done` event that holds the usage. */
export class AudioEventRelay extends FramedRelay {
  usage: Usage | undefined;
  readonly uncountedTokens = 0;
  readonly #extraFields: ExtraFields;
  readonly #known: Partial<Usage>;

  constructor(extraFields: ExtraFields, known: Partial<Usage> = {}) {
    super(sseFraming);
    this.#extraFields = extraFields;
    this.#known = known;
  }

  protected onFrame(frame: Frame): void {
    const json = mediaEvent(frame);
    if (!json) {
      if (frame.data.startsWith('[DONE]') && this.hasContent) this.closing = DONE;
      return;
    }
    if (json.usage) this.usage = readMediaUsage(json.usage, this.#known);
    const last = asText(json.type).endsWith('.done');
    const event = sseEvent(
      withMember(frame.data, json, 'extra_fields', this.#extraFields(last ? this.usage : undefined)),
      frame.name,
    );
    if (last) this.closing = event + DONE;
    else this.unsent += event;
    this.hasContent = true;
  }

  protected onEnd(): void {
    throw badReply(CUT_SHORT);
  }
}
