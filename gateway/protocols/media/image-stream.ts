import { badReply } from '../../base/errors.ts';
import { asText, type JsonObject } from '../../base/json-text.ts';
import { FramedRelay } from '../framed-relay.ts';
import type { Frame } from '../frames/frames.ts';
import { sseEvent, sseFraming } from '../frames/sse.ts';
import { annotated } from '../openai-chat/write-reply.ts';
import type { ExtraFields } from '../protocol.ts';
import { CUT_SHORT } from '../relayed.ts';
import type { Usage } from '../usage.ts';
import { mediaEvent } from './event-relay.ts';
import { readMediaUsage } from './usage.ts';

const SUMMED = ['inputTokens', 'inputImageTokens', 'outputTokens', 'outputImageTokens', 'images'] as const;

/** Relays partial and completed images, numbered by image and within each. */
export class ImageStream extends FramedRelay {
  readonly uncountedTokens = 0;
  readonly #extraFields: ExtraFields;
  readonly #inputImages: number;
  readonly #chunkCounts = new Map<number, number>();
  #completed: Usage | undefined;

  constructor(extraFields: ExtraFields, inputImages: number) {
    super(sseFraming);
    this.#extraFields = extraFields;
    this.#inputImages = inputImages;
  }

  /** Only at its end: a provider that is cut off still makes, and bills, the other images. */
  get usage(): Usage | undefined {
    return this.closing === undefined ? undefined : this.#completed;
  }

  protected onFrame(frame: Frame): void {
    const json = mediaEvent(frame);
    if (json) this.emit(json, typeof json.index === 'number' ? json.index : (this.#completed?.images ?? 0));
  }

  protected onEnd(): void {
    if (!this.#completed) throw badReply(CUT_SHORT);
    this.closing = '';
  }

  protected emit(event: JsonObject, index: number): void {
    const type = asText(event.type);
    const usage = type.endsWith('.completed')
      ? readMediaUsage(event.usage, { images: 1, inputImages: this.#inputImages })
      : undefined;
    if (usage) {
      for (const field of SUMMED) usage[field] = (usage[field] ?? 0) + (this.#completed?.[field] ?? 0);
      this.#completed = usage;
    }
    const chunkIndex = this.#chunkCounts.get(index) ?? 0;
    this.#chunkCounts.set(index, chunkIndex + 1);
    const json = annotated(
      { ...event, index, chunk_index: chunkIndex, extra_fields: undefined },
      this.#extraFields(usage),
    );
    this.unsent += sseEvent(json, /^[\w.]+$/.test(type) ? type : undefined);
    this.hasContent = true;
  }
}
