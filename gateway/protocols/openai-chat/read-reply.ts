import { badReply } from '../../base/errors.ts';
import { asObject, asObjects, asText, isObject, type JsonObject, parseJson } from '../../base/json-text.ts';
import { type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { readUsage } from '../openai/usage.ts';
import type { BridgeTarget } from '../protocol.ts';
import { embeddedError } from '../provider-errors.ts';
import { replyLacks } from '../whole-reply.ts';
import { KeptReasoning } from './kept-reasoning.ts';
import { CLAUDE_FORMAT, readDetail } from './reasoning-details.ts';

const STOPS = stopReasons({
  stop: ['stop', 'eos', 'eos_token', 'end_turn', 'stop_sequence', 'complete'],
  length: ['length', 'model_length', 'max_tokens'],
  tool_calls: ['tool_calls', 'tool_call', 'tool_use', 'function_call'],
  content_filter: ['content_filter', 'safety', 'sensitive'],
});

/** Reads the first choice, the only one that a translated request asks for. */
export class ChatReader implements ReplyReader {
  readonly #sink: ReplyMeter;
  /** The latest call at each index. */
  readonly #calls = new Map<unknown, { id: string; name: string; args: string; custom: boolean }>();
  #sawChoice = false;
  #refused = false;

  readonly #kept: KeptReasoning;
  /** OpenRouter passes on Claude's own signatures, which are good at its other hosts too. */
  readonly #passesClaudes: boolean;

  constructor(sink: ReplyMeter, target: BridgeTarget) {
    this.#kept = new KeptReasoning(sink, target);
    this.#passesClaudes = target.provider.vendor.reasoningField === 'reasoning_details';
    this.#sink = sink;
  }

  whole(reply: JsonObject): void {
    if (!Array.isArray(reply.choices) && !reply.error) throw replyLacks(reply, 'choices');
    this.#read(reply, 'message');
    if (!this.done()) throw replyLacks(reply, 'choices');
  }

  frame(chunk: JsonObject, { name }: { name: string | undefined }): boolean {
    this.#read(chunk, 'delta');
    if (name === 'error') throw embeddedError(chunk);
    return false;
  }

  /** A reply that says it is complete needs no finish reason: some providers give none. */
  done(): boolean {
    if (this.#sawChoice && !this.#sink.finished) this.#finish('stop');
    this.#kept.sign();
    if (this.#sink.stop === 'stop') this.#endCalls();
    return this.#sawChoice;
  }

  #read(json: JsonObject, field: 'message' | 'delta'): void {
    const sink = this.#sink;
    sink.begin(json.id, json.model);
    const choice = asObjects(json.choices).find(({ index }) => !index);
    if (choice) {
      this.#sawChoice = true;
      this.#readMessage(asObject(choice[field]), field === 'message');
      if (asText(choice.finish_reason)) this.#finish(asText(choice.finish_reason));
    }
    sink.count(readUsage(json.usage ?? asObject(json.x_groq).usage, json.service_tier));
    if (json.error) throw embeddedError(json);
    if (sink.stop && sink.stop !== 'length') this.#endCalls();
  }

  #finish(reason: string): void {
    this.#kept.sign();
    this.#sink.finish(this.#refused ? 'content_filter' : reason.toLowerCase(), STOPS);
  }

  #readMessage(message: JsonObject, whole: boolean): void {
    const sink = this.#sink;
    this.#readReasoning(message, whole);
    // Mistral sends a list of parts, with reasoning among them.
    for (const part of asObjects(message.content)) {
      const thinking = asObjects(part.thinking)
        .map(({ text }) => asText(text))
        .join('');
      sink.reasoning(thinking);
      this.#kept.add({ thinking });
      this.#say(asText(part.text));
    }
    this.#say(asText(message.content) + asText(message.refusal) + asText(asObject(message.audio).transcript));
    this.#refused ||= asText(message.refusal) !== '';
    if (asObjects(message.images).length > 0) sink.uncarried('an image');
    if (asObjects(message.tool_calls).length === 0 && isObject(message.function_call))
      this.#readCall({ function: message.function_call }, 0);
    for (const [position, call] of asObjects(message.tool_calls).entries())
      this.#readCall(call, whole ? position : (call.index ?? position));
  }

  #readReasoning(message: JsonObject, whole: boolean): void {
    const sink = this.#sink;
    const listed = asObjects(message.reasoning_details);
    const details = listed.map(readDetail);
    if (!details.some(({ text }) => text))
      sink.reasoning(
        asText(message.reasoning_content) || asText(message.reasoning) || asText(message.reasoning_text),
      );
    const isClaudes = this.#passesClaudes && listed.some(({ format }) => format === CLAUDE_FORMAT);
    for (const { text, signature } of details) {
      sink.reasoning(text);
      if (signature && isClaudes) sink.sign(signature);
    }
    if (!isClaudes) this.#kept.add(message, !whole);
  }

  #say(text: string): void {
    if (text) this.#kept.sign();
    this.#sink.text(text);
  }

  #readCall(delta: JsonObject, index: unknown): void {
    const { name: given, arguments: args, input } = asObject(delta.function ?? delta.custom);
    const [id, name] = [asText(delta.id), asText(given)];
    const piece = isObject(args) ? JSON.stringify(args) : asText(args ?? input);
    let call = this.#calls.get(index);
    // Some servers give every call the index 0, and tell them apart by id or not at all.
    const another =
      call?.name && name && (id && call.id ? id !== call.id : parseJson(call.args) !== undefined);
    if (!call || another) {
      call = { id, name: '', args: '', custom: isObject(delta.custom) };
      this.#calls.set(index, call);
    }
    call.args += piece;
    const announced = call.name !== '';
    call.name ||= name;
    call.id ||= id;
    if (!announced && call.name) {
      this.#kept.sign();
      this.#sink.call(call, { id: call.id, name, signature: this.#kept.signatureOfCall(delta) });
    }
    if (call.name && !call.custom) this.#sink.args(call, announced ? piece : call.args);
  }

  /** A custom tool's text becomes one argument, which can be written only whole. */
  #endCalls(): void {
    for (const call of this.#calls.values()) {
      if (!call.name && (call.id || call.args)) throw badReply('called a tool without naming it');
      if (call.custom) this.#sink.args(call, JSON.stringify({ input: call.args }));
      call.custom = false;
    }
  }
}
