import { badReply } from '../../base/errors.ts';
import { asObject, asText, isObject, type JsonObject, withMember } from '../../base/json-text.ts';
import type { StateId } from '../../stores/owner-store.ts';
import { FramedRelay } from '../framed-relay.ts';
import type { Frame } from '../frames/frames.ts';
import { sseEvent, sseFraming } from '../frames/sse.ts';
import { DONE } from '../openai/errors.ts';
import { estimateTokens, readUsage } from '../openai/usage.ts';
import type { ExtraFields } from '../protocol.ts';
import { embeddedError } from '../provider-errors.ts';
import { CUT_SHORT, frameJson } from '../relayed.ts';
import type { Usage } from '../usage.ts';

/** The provider keeps a spoken answer, which a later request names by its id. */
export function audioIn(message: unknown): StateId[] {
  const id = asText(asObject(asObject(message).audio).id);
  return id ? [{ kind: 'audio', id }] : [];
}

/** Passes a Chat Completions or Completions stream on, with all its choices, while reading its usage. */
export class ChatStreamRelay extends FramedRelay {
  usage: Usage | undefined;
  uncountedTokens = 0;
  readonly issued: StateId[] = [];
  readonly #wantsUsage: boolean;
  readonly #extraFields: ExtraFields;
  /** By choice index: whether it has had its finish reason. */
  readonly #finished = new Map<unknown, boolean>();

  constructor(wantsUsage: boolean, extraFields: ExtraFields) {
    super(sseFraming);
    this.#wantsUsage = wantsUsage;
    this.#extraFields = extraFields;
  }

  get answered(): boolean {
    return this.#finished.size > 0 && [...this.#finished.values()].every(Boolean);
  }

  protected onFrame(frame: Frame): void {
    const chunk = frameJson(frame);
    if (chunk) this.#onChunk(chunk, frame);
    else if (frame.data.startsWith('[DONE]')) {
      if (this.#finished.size === 0) throw badReply('ended the stream without an answer');
      this.closing = DONE;
    }
  }

  /** Some providers send no [DONE], so finish reasons for all choices also make a whole answer. */
  protected onEnd(): void {
    if (!this.answered) throw badReply(CUT_SHORT);
    this.closing = DONE;
  }

  #onChunk(chunk: JsonObject, { name, data }: Frame): void {
    const choices = Array.isArray(chunk.choices) ? chunk.choices : [];
    for (const choice of choices) if (isObject(choice)) this.#onChoice(choice);

    const groqUsage = chunk.usage ? undefined : asObject(chunk.x_groq).usage;
    const usage = readUsage(chunk.usage ?? groqUsage, chunk.service_tier);
    if (usage) {
      this.usage = usage;
      this.uncountedTokens = 0;
    }
    if (chunk.error || name === 'error') throw embeddedError(chunk);

    const emit = (json: string, parsed: JsonObject) => {
      this.unsent += sseEvent(withMember(json, parsed, 'extra_fields', this.#extraFields(usage)), name);
    };
    if (!chunk.usage || choices.length > 0) emit(data, chunk);
    else if (this.#wantsUsage)
      emit(Array.isArray(chunk.choices) ? data : withMember(data, chunk, 'choices', '[]'), chunk);
    if (groqUsage && this.#wantsUsage) {
      const { id, object, created, model } = chunk;
      const usageChunk = { id, object, created, model, choices: [], usage: groqUsage };
      emit(JSON.stringify(usageChunk), usageChunk);
    }
  }

  #onChoice(choice: JsonObject): void {
    const { index, delta, finish_reason } = choice;
    const tokens = estimateTokens(choice);
    this.uncountedTokens += tokens;
    if (finish_reason) this.#finished.set(index, true);
    else if (!this.#finished.has(index)) this.#finished.set(index, false);
    if (isObject(delta) && delta.audio)
      this.issued.push(...audioIn(delta).filter(({ id }) => !this.issued.some((known) => known.id === id)));
    if (tokens > 0 || finish_reason || (isObject(delta) && (delta.audio || delta.images)))
      this.hasContent = true;
  }
}
