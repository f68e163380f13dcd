import { writeBody } from '../../base/json-pieces.ts';
import {
  asCount,
  asObject,
  asObjects,
  asText,
  isObject,
  type JsonObject,
  Raw,
  unlessEmpty,
} from '../../base/json-text.ts';
import { sseFraming } from '../frames/sse.ts';
import { SHORT_IDS } from '../neutral/call-ids.ts';
import type { Conversation } from '../neutral/conversation.ts';
import { type ProviderCodec, type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { KeptReasoning } from '../openai-chat/kept-reasoning.ts';
import { writeMessages } from '../openai-chat/write-messages.ts';
import type { BridgeTarget } from '../protocol.ts';
import { makeUsage } from '../usage.ts';
import { replyLacks } from '../whole-reply.ts';

const STOPS = stopReasons({
  stop: ['COMPLETE'],
  stop_sequence: ['STOP_SEQUENCE'],
  length: ['MAX_TOKENS'],
  tool_calls: ['TOOL_CALL'],
});
const MAX_TOP_P = 0.99;

function writeRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const { options } = conversation;
  const choice = conversation.tools.length > 0 ? options.take('toolChoice') : undefined;
  // Cohere cannot be told which tool to call, but it can be offered just that one.
  const tools = conversation.tools.filter(({ name }) => typeof choice !== 'object' || choice.name === name);
  if (tools.some(({ cache }) => cache)) target.notes.drop('cache_control');
  const format = tools.length === 0 ? options.take('format') : undefined;
  const thinks = target.model.rules.thinking?.includes('budget');
  const reasoning =
    thinks || options.peek('reasoning')?.effort === 'none' ? options.take('reasoning') : undefined;
  const topP = options.take('topP');
  const body = {
    model: target.model.upstream,
    messages: writeMessages(conversation, target),
    tools: unlessEmpty(
      tools.map(({ name, description, schema }) => ({
        type: 'function',
        function: { name, description, parameters: new Raw(toolSchema(schema)) },
      })),
    ),
    strict_tools: (tools.length > 0 && tools.every(({ strict }) => strict)) || undefined,
    tool_choice:
      choice === undefined || choice === 'auto' ? undefined : choice === 'none' ? 'NONE' : 'REQUIRED',
    response_format: format && { type: 'json_object', json_schema: format.schema && new Raw(format.schema) },
    thinking:
      thinks && reasoning
        ? { type: reasoning.effort === 'none' ? 'disabled' : 'enabled', token_budget: reasoning.budget }
        : undefined,
    max_tokens: options.take('maxTokens'),
    temperature: options.take('temperature'),
    p: topP && Math.min(topP, MAX_TOP_P),
    k: options.take('topK'),
    seed: options.take('seed'),
    stop_sequences: options.take('stop'),
    presence_penalty: options.take('presencePenalty'),
    frequency_penalty: options.take('frequencyPenalty'),
    stream,
  };
  return { path: '/chat', body: writeBody(body) };
}

class CohereReader implements ReplyReader {
  readonly #sink: ReplyMeter;

  readonly #kept: KeptReasoning;

  constructor(sink: ReplyMeter, target: BridgeTarget) {
    this.#kept = new KeptReasoning(sink, target);
    this.#sink = sink;
  }

  whole(reply: JsonObject): void {
    if (!isObject(reply.message)) throw replyLacks(reply, 'a message');
    const { tool_plan, content, tool_calls } = reply.message;
    this.#sink.begin(reply.id, undefined);
    for (const part of asObjects(content)) this.#read({ content: part }, undefined);
    this.#read({ tool_plan }, undefined);
    for (const [index, call] of asObjects(tool_calls).entries()) this.#read({ tool_calls: call }, index);
    this.#finish(reply);
  }

  frame({ type, id, index, delta }: JsonObject): boolean {
    if (type === 'message-start') this.#sink.begin(id, undefined);
    else if (type === 'message-end') this.#finish(asObject(delta));
    else if (type === 'tool-call-end') this.#sink.endPart();
    else this.#read(asObject(asObject(delta).message), index);
    return type === 'message-end';
  }

  #read({ content, tool_plan, tool_calls }: JsonObject, index: unknown): void {
    const sink = this.#sink;
    const call = asObject(tool_calls);
    const { name, arguments: args } = asObject(call.function);
    sink.reasoning(asText(asObject(content).thinking) + asText(tool_plan));
    this.#kept.add({ thinking: asObject(content).thinking, tool_plan });
    if (name || asObject(content).text) this.#kept.sign();
    sink.text(asText(asObject(content).text));
    if (name) sink.call(index, { id: asText(call.id), name: asText(name) });
    sink.args(index, args === 'null' ? '' : asText(args));
  }

  /** Cohere does not bill the prompt text that it adds itself, so it gives two counts. */
  #finish({ finish_reason, usage, error }: JsonObject): void {
    const { tokens, billed_units, cached_tokens } = asObject(usage);
    const countsOf = (counts: unknown) => ({
      inputTokens: asCount(asObject(counts).input_tokens),
      outputTokens: asCount(asObject(counts).output_tokens),
    });
    const shown = makeUsage({
      ...countsOf(tokens),
      cacheReadTokens: asCount(cached_tokens),
      reasoningTokens: asCount(asObject(tokens).reasoning_tokens),
    });
    this.#kept.sign();
    this.#sink.shownUsage = shown;
    this.#sink.count(makeUsage(countsOf(billed_units)) ?? shown);
    this.#sink.finish(asText(finish_reason), STOPS, asText(error));
  }
}

export const cohereCodec: ProviderCodec = {
  framing: sseFraming,
  callIds: () => SHORT_IDS,
  writeRequest,
  reader: (sink, target) => new CohereReader(sink, target),
};
