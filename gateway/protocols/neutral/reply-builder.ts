import { randomUUID } from 'node:crypto';
import { badReply, GatewayError } from '../../base/errors.ts';
import { asText, parseJson } from '../../base/json-text.ts';
import { NO_USAGE } from '../usage.ts';
import { ANSWER_TOOL, unwrapAnswer } from './answer-tool.ts';
import { objectArgs } from './arrange.ts';
import { madeCallId } from './call-ids.ts';
import type { Signature, ToolCallPart } from './conversation.ts';
import { type ChatReply, type ReplyEvent, ReplyMeter, type ReplyPart } from './reply.ts';

const MAX_REPLY_CHARACTERS = 64 * 1024 * 1024;

export interface BuilderOptions {
  model: string;
  inputEstimate: number;
  /** The client's names for tools that were renamed. */
  toolNames: ReadonlyMap<string, string>;
  /** How structured output was asked for, where that is not how the client asked. */
  answer: { throughTool: boolean; wrapped: boolean };
  /** The client has tools or asked for reasoning, so it expects more than text. */
  takesLabels: boolean;
}

/** Builds the neutral reply, and announces its parts one at a time, however the provider interleaves them. */
export class ReplyBuilder extends ReplyMeter {
  readonly reply: ChatReply;
  onEvent: (event: ReplyEvent) => void = () => {};
  readonly #options: BuilderOptions;
  readonly #calls = new Map<unknown, ReplyPart>();
  /** Parts that began while a call's arguments were still coming. */
  readonly #waiting: ReplyPart[] = [];
  #open: ReplyPart | undefined;
  /** The part that more text or reasoning continues. */
  #growing: ReplyPart | undefined;
  #size = 0;
  /** Text outside the answer tool, kept until it is known whether that tool is called. */
  #aside = '';
  /** A wrapped answer, which can be unwrapped only whole. */
  #wrapped = '';
  #answerKey: unknown;
  #uncarried: string | undefined;

  constructor(options: BuilderOptions) {
    super();
    this.#options = options;
    const createdSeconds = Math.floor(Date.now() / 1000);
    const usage = { ...NO_USAGE, inputTokens: options.inputEstimate };
    this.reply = {
      id: randomUUID(),
      model: options.model,
      createdSeconds,
      parts: [],
      stop: 'stop',
      usage,
      counted: false,
      billed: undefined,
    };
  }

  override begin(id: unknown, model: unknown): void {
    if (this.reply.parts.length > 0) return;
    this.reply.id = asText(id) || this.reply.id;
    this.reply.model = asText(model) || this.reply.model;
  }

  override text(text: string): void {
    super.text(text);
    if (!this.#options.answer.throughTool) this.#answer(text);
    else {
      this.#grow(text);
      this.#aside += text;
    }
  }

  override reasoning(text: string): void {
    super.reasoning(text);
    this.#say('reasoning', text);
  }

  override sign(signature: Signature): void {
    super.sign(signature);
    if (signature.redacted) this.#growing = undefined;
    this.#grow(signature.data);
    // A part without text is announced with its signature, so that a writer knows a redacted one at once.
    if (this.#growing?.type === 'reasoning') this.#growing.signature = signature;
    else this.#start({ type: 'reasoning', text: '', signature });
    this.endPart();
  }

  override label(signature: Signature): void {
    if (!this.#options.takesLabels) return;
    this.#growing = undefined;
    this.sign(signature);
  }

  override call(key: unknown, call: Pick<ToolCallPart, 'id' | 'name' | 'signature'>): void {
    super.call(key, call);
    if (call.name === ANSWER_TOOL) {
      this.#answerKey ??= key;
      this.#say('reasoning', this.#aside);
      this.#aside = '';
      return;
    }
    this.#release();
    this.#grow(call.name + call.id);
    const id = call.id || madeCallId(`${this.reply.id} ${this.reply.parts.length + this.#waiting.length}`);
    const name = this.#options.toolNames.get(call.name) ?? call.name;
    this.#calls.set(key, this.#start({ ...call, type: 'tool-call', id, name, args: '' }));
  }

  override args(key: unknown, json: string): void {
    super.args(key, json);
    if (key !== undefined && key === this.#answerKey) this.#answer(json);
    const part = this.#calls.get(key);
    if (!part || !json) return;
    if (part === this.#open || this.#waiting.includes(part)) this.#append(part, json);
    else if (/\S/.test(json)) throw badReply('added to the arguments of a tool call that was complete');
  }

  override endPart(): void {
    this.#growing = undefined;
    // Text goes on across blocks: providers split it wherever a citation starts.
    if (this.#open?.type === 'text') this.#growing = this.#open;
    else if (this.#waiting.length === 0) this.#close();
  }

  override uncarried(what: string): void {
    super.uncarried(what);
    // Not thrown yet: the usage comes later, and has to be charged.
    this.#uncarried = what;
  }

  override count(usage: ReplyMeter['usage']): void {
    super.count(usage);
    if (usage) Object.assign(this.reply, { usage: this.shownUsage ?? usage, counted: true, billed: usage });
  }

  /** Closes every part, once the provider has said why it stopped. */
  complete(): ChatReply {
    const { reply, stop, failure } = this;
    if (this.#uncarried) {
      const message = `The model answered with ${this.#uncarried}, which this API cannot carry. Call it through its own vendor's API.`;
      throw new GatewayError(400, 'invalid_request_error', message);
    }
    if (!stop)
      throw badReply(
        failure ? `stopped with ${failure}` : 'gave no reason for stopping, so its answer may be incomplete',
      );
    this.#release();
    this.#close();
    for (const part of this.#waiting.splice(0)) {
      this.#announce(part);
      this.#close();
    }
    const called = reply.parts.some(({ type }) => type === 'tool-call');
    reply.stop = stop === 'stop' || stop === 'tool_calls' ? (called ? 'tool_calls' : 'stop') : stop;
    reply.stopSequence = this.stopSequence;
    if (!reply.counted) reply.usage.outputTokens = this.uncountedTokens;
    return reply;
  }

  #say(type: 'text' | 'reasoning', text: string): void {
    if (text)
      this.#append(this.#growing?.type === type ? this.#growing : this.#start({ type, text: '' }), text);
  }

  #answer(text: string): void {
    if (!this.#options.answer.wrapped) this.#say('text', text);
    else {
      this.#grow(text);
      this.#wrapped += text;
    }
  }

  #release(): void {
    this.#say('text', unwrapAnswer(this.#wrapped));
    this.#say(this.#answerKey === undefined ? 'text' : 'reasoning', this.#aside);
    this.#aside = this.#wrapped = '';
  }

  #start(part: ReplyPart): ReplyPart {
    this.#growing = part;
    this.#size += 100;
    const open = this.#open;
    if (this.#waiting.length > 0 || (open?.type === 'tool-call' && parseJson(open.args) === undefined))
      this.#waiting.push(part);
    else {
      this.#close();
      this.#announce(part);
    }
    return part;
  }

  #announce(part: ReplyPart): void {
    const index = this.reply.parts.push(part) - 1;
    this.#open = part;
    this.onEvent({ type: 'open', part, index });
    const text = part.type === 'tool-call' ? part.args : part.text;
    if (text) this.onEvent({ type: 'delta', part, index, text });
  }

  #append(part: ReplyPart, text: string): void {
    this.#grow(text);
    if (part.type === 'tool-call') part.args += text;
    else part.text += text;
    if (part === this.#open) this.onEvent({ type: 'delta', part, index: this.reply.parts.length - 1, text });
  }

  #grow(text: string): void {
    this.#size += text.length;
    if (this.#size > MAX_REPLY_CHARACTERS) throw badReply('sent an answer that is too large');
  }

  #close(): void {
    const part = this.#open;
    if (!part) return;
    if (part.type === 'tool-call' && !/\S/.test(part.args)) this.#append(part, '{}');
    this.#open = undefined;
    this.onEvent({ type: 'close', part, index: this.reply.parts.length - 1 });
  }
}

/** For protocols whose arguments must be an object. Only the output cap excuses broken ones. */
export function answeredArgs({ name, args }: ToolCallPart, stop: ChatReply['stop']): string {
  const json = objectArgs(args) ?? (stop === 'length' ? '{}' : undefined);
  if (json === undefined)
    throw badReply(`called ${name.slice(0, 100)} with arguments that are not a JSON object`);
  return json;
}
