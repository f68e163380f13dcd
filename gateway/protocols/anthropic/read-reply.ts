import { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asObjects, asText, isObject, type JsonObject } from '../../base/json-text.ts';
import { type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import { embeddedError } from '../provider-errors.ts';
import { makeUsage, tiersOf } from '../usage.ts';
import { replyLacks } from '../whole-reply.ts';

const STOPS = stopReasons({
  stop: ['end_turn'],
  stop_sequence: ['stop_sequence'],
  // A paused turn is unfinished, which other protocols can say only in this way.
  length: ['max_tokens', 'model_context_window_exceeded', 'pause_turn', 'compaction'],
  tool_calls: ['tool_use'],
  content_filter: ['refusal'],
});

export class MessagesReader implements ReplyReader {
  readonly #sink: ReplyMeter;
  /** A stream gives some counts at its start and others at its end. */
  readonly #usage: JsonObject = {};
  #signature = '';

  constructor(sink: ReplyMeter) {
    this.#sink = sink;
  }

  whole(message: JsonObject, text: string): void {
    if (!Array.isArray(message.content)) throw replyLacks(message, 'content');
    this.#readMessage(new JsonNode(message, text));
  }

  /** A stream's first event holds a message too, with content when a server-side program resumes. */
  #readMessage(root: JsonNode): void {
    const message = asObject(root.value);
    this.#sink.begin(message.id, message.model);
    for (const [index, block] of asObjects(message.content).entries()) {
      this.#open(block, index);
      if (block.type === 'tool_use' && isObject(block.input))
        this.#sink.args(index, root.get('content').item(index).get('input').rawObject() ?? '');
      this.#close();
    }
    this.#update(message, message.usage);
  }

  frame(event: JsonObject, { data }: { data: string }): boolean {
    const sink = this.#sink;
    const delta = asObject(event.delta);
    switch (event.type) {
      case 'message_start':
        this.#readMessage(new JsonNode(event, data).get('message'));
        break;
      case 'content_block_start': {
        const block = asObject(event.content_block);
        this.#open(block, event.index);
        if (block.type === 'tool_use' && Object.keys(asObject(block.input)).length > 0)
          sink.args(event.index, JSON.stringify(block.input));
        break;
      }
      case 'content_block_delta':
        sink.text(asText(delta.text));
        sink.reasoning(asText(delta.thinking));
        // For one of Anthropic's own tools no call was announced, so this is only counted.
        sink.args(event.index, asText(delta.partial_json));
        this.#signature += asText(delta.signature);
        break;
      case 'content_block_stop':
        this.#close();
        break;
      case 'message_delta':
        this.#update(delta, event.usage);
        break;
      case 'error':
        throw embeddedError(event);
    }
    return event.type === 'message_stop';
  }

  #open(block: JsonObject, index: unknown): void {
    const sink = this.#sink;
    if (block.type === 'text') sink.text(asText(block.text));
    else if (block.type === 'tool_use') sink.call(index, { id: asText(block.id), name: asText(block.name) });
    else if (block.type === 'redacted_thinking')
      sink.sign({ issuer: CLAUDE, data: asText(block.data), redacted: true });
    else if (block.type === 'thinking') {
      sink.hasContent = true;
      sink.reasoning(asText(block.thinking));
      this.#signature = asText(block.signature);
    } else sink.produced(asText(block.type));
    // The files that Claude's code has written.
    if (asText(block.type).endsWith('code_execution_tool_result'))
      for (const { file_id } of asObjects(asObject(block.content).content))
        if (asText(file_id)) sink.issued.push({ kind: 'file', id: asText(file_id) });
  }

  #close(): void {
    if (this.#signature) this.#sink.sign({ issuer: CLAUDE, data: this.#signature });
    this.#signature = '';
    this.#sink.endPart();
  }

  #update({ stop_reason, stop_sequence, container }: JsonObject, counts: unknown): void {
    const sink = this.#sink;
    if (asText(stop_reason)) sink.finish(asText(stop_reason), STOPS);
    sink.stopSequence = asText(stop_sequence) || undefined;
    if (asText(asObject(container).id))
      sink.issued.push({ kind: 'container', id: asText(asObject(container).id) });
    if (!isObject(counts)) return;

    const usage = this.#usage;
    for (const [name, value] of Object.entries(counts))
      if (value && name !== '__proto__') usage[name] = value;
    // Compactions are billed, but left out of the totals.
    const compactions = asObjects(usage.iterations).filter(({ type }) => type === 'compaction');
    if (compactions.length > 0) sink.shownUsage = sumUsage([usage]);
    sink.count(sumUsage([usage, ...compactions]));
  }
}

function sumUsage(counts: JsonObject[]) {
  const total = (pick: (usage: JsonObject) => unknown) =>
    counts.reduce((sum, usage) => sum + asCount(pick(usage)), 0);
  const cacheReadTokens = total((usage) => usage.cache_read_input_tokens);
  const cacheWriteTokens = total((usage) => usage.cache_creation_input_tokens);
  const [whole] = counts;
  const webSearch = asCount(asObject(whole?.server_tool_use).web_search_requests);
  return makeUsage({
    inputTokens: total((usage) => usage.input_tokens) + cacheReadTokens + cacheWriteTokens,
    outputTokens: total((usage) => usage.output_tokens),
    cacheReadTokens,
    cacheWriteTokens,
    hourCacheWriteTokens: total((usage) => asObject(usage.cache_creation).ephemeral_1h_input_tokens),
    reasoningTokens: total((usage) => asObject(usage.output_tokens_details).thinking_tokens),
    tiers: tiersOf(whole?.service_tier, whole?.speed, whole?.inference_geo),
    toolUses: webSearch > 0 ? { webSearch } : undefined,
  });
}
