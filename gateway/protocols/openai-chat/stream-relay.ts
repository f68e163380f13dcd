import { StringDecoder } from 'node:string_decoder';
import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { badReply, type GatewayError } from '../../errors.ts';
import { isObject, type JsonObject, parseJson, withMember } from '../json-text.ts';
import type { StreamRelay, Usage } from '../protocol.ts';
import { embeddedError } from './errors.ts';
import { estimateTokens, readUsage } from './usage.ts';

/** Generous, because an event can carry a whole image. */
const MAX_EVENT_CHARACTERS = 32 * 1024 * 1024;
const MAX_OPENING_CHARACTERS = 256 * 1024;
const DONE = 'data: [DONE]\n\n';

/** Passes a Chat Completions stream on, event by event, while reading its usage and its outcome. */
export class ChatStreamRelay implements StreamRelay {
  usage: Usage | undefined;
  uncountedTokens = 0;
  closing: string | undefined;
  error: GatewayError | undefined;

  readonly #wantsUsage: boolean;
  readonly #extraFields: (usage?: Usage) => string;
  readonly #decoder = new StringDecoder('utf8');
  readonly #parser = createParser({
    maxBufferSize: MAX_EVENT_CHARACTERS,
    onEvent: (event) => this.#onEvent(event),
    onError: ({ type }) => {
      if (type === 'max-buffer-size-exceeded') this.#fail('sent an event that is too large');
    },
  });
  /** By choice index: whether it has had its finish reason. */
  readonly #finished = new Map<unknown, boolean>();
  #hasContent = false;
  #unsent = '';

  constructor(wantsUsage: boolean, extraFields: (usage?: Usage) => string) {
    this.#wantsUsage = wantsUsage;
    this.#extraFields = extraFields;
  }

  push(chunk: Buffer): string {
    if (!this.#ended) this.#parser.feed(this.#decoder.write(chunk));
    return this.#take();
  }

  end(): string {
    // Completes a last event that lacks its blank line. One that was cut short fails to parse.
    if (!this.#ended) this.#parser.feed(`${this.#decoder.end()}\n\n`);
    // Some providers send no [DONE], so finish reasons for all choices also make a whole answer.
    const whole = this.#finished.size > 0 && [...this.#finished.values()].every(Boolean);
    if (whole && !this.error) this.closing = DONE;
    else this.#fail('closed the stream before the answer was complete');
    return this.#take();
  }

  get #ended(): boolean {
    return this.closing !== undefined || this.error !== undefined;
  }

  #fail(problem: string): void {
    if (!this.#ended) this.error = badReply(problem);
  }

  #take(): string {
    if (this.closing || this.#unsent.length > MAX_OPENING_CHARACTERS) this.#hasContent = true;
    if (!this.#hasContent) return '';
    const text = this.#unsent;
    this.#unsent = '';
    return text;
  }

  #onEvent({ event, data }: EventSourceMessage): void {
    if (this.#ended || data === '') return;
    if (data.startsWith('[DONE]')) {
      if (this.#finished.size > 0) this.closing = DONE;
      else this.#fail('ended the stream without an answer');
      return;
    }
    const chunk = parseJson(data);
    if (isObject(chunk)) this.#onChunk(chunk, data, event);
    else if (event === 'error') this.error = embeddedError({ error: data });
    else if (event === undefined || event === 'message') this.#fail('sent a broken or cut-off event');
  }

  #onChunk(chunk: JsonObject, data: string, event: string | undefined): void {
    const choices = Array.isArray(chunk.choices) ? chunk.choices : [];
    for (const choice of choices) if (isObject(choice)) this.#onChoice(choice);

    const groqUsage = !chunk.usage && isObject(chunk.x_groq) ? chunk.x_groq.usage : undefined;
    const usage = readUsage(chunk.usage ?? groqUsage, chunk.service_tier);
    if (usage) {
      this.usage = usage;
      this.uncountedTokens = 0;
    }
    if (chunk.error || event === 'error') {
      this.error = embeddedError(chunk);
      return;
    }

    if (chunk.usage && choices.length === 0) {
      if (!this.#wantsUsage) return;
      const listed = Array.isArray(chunk.choices) ? data : withMember(data, chunk, 'choices', '[]');
      this.#emit(listed, chunk, usage, event);
      return;
    }
    this.#emit(data, chunk, usage, event);
    if (groqUsage && this.#wantsUsage) {
      const { id, object, created, model } = chunk;
      const usageChunk = { id, object, created, model, choices: [], usage: groqUsage };
      this.#emit(JSON.stringify(usageChunk), usageChunk, usage, event);
    }
  }

  #onChoice({ index, delta, finish_reason }: JsonObject): void {
    const tokens = estimateTokens(delta);
    this.uncountedTokens += tokens;
    if (finish_reason) this.#finished.set(index, true);
    else if (!this.#finished.has(index)) this.#finished.set(index, false);
    if (tokens > 0 || finish_reason || (isObject(delta) && (delta.audio || delta.images)))
      this.#hasContent = true;
  }

  #emit(data: string, chunk: JsonObject, usage: Usage | undefined, event: string | undefined): void {
    // In JSON a raw line break can only be white space, so the event fits on one line.
    const line = data.includes('\n') ? data.replaceAll('\n', ' ') : data;
    const name = event === undefined ? '' : `event: ${event}\n`;
    this.#unsent += `${name}data: ${withMember(line, chunk, 'extra_fields', this.#extraFields(usage))}\n\n`;
  }
}
