import { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asObjects, asText, isObject, type JsonObject } from '../../base/json-text.ts';
import { type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import { makeUsage, tiersOf } from '../usage.ts';
import { replyLacks } from '../whole-reply.ts';

const STOPS = stopReasons({
  stop: ['end_turn'],
  stop_sequence: ['stop_sequence'],
  length: ['max_tokens', 'model_context_window_exceeded'],
  tool_calls: ['tool_use'],
  content_filter: ['content_filtered', 'guardrail_intervened', 'refusal'],
});

export class ConverseReader implements ReplyReader {
  readonly #sink: ReplyMeter;
  readonly #issuer: string;
  #signature = '';

  constructor(sink: ReplyMeter, issuer: string) {
    this.#sink = sink;
    this.#issuer = issuer;
  }

  whole(reply: JsonObject, text: string): void {
    const { message } = asObject(reply.output);
    if (!isObject(message)) throw replyLacks(reply, 'a message');
    const content = new JsonNode(reply, text).get('output').get('message').get('content');
    for (const [index, block] of asObjects(message.content).entries()) {
      const { reasoningText, ...reasoning } = asObject(block.reasoningContent);
      this.#start(block, index);
      if (isObject(asObject(block.toolUse).input))
        this.#sink.args(index, content.item(index).get('toolUse').get('input').rawObject() ?? '');
      for (const cited of asObjects(asObject(block.citationsContent).content))
        this.#sink.text(asText(cited.text));
      this.#add({ ...block, reasoningContent: { ...reasoning, ...asObject(reasoningText) } }, index);
      this.#stop();
    }
    if (reply.stopReason) this.#sink.finish(asText(reply.stopReason), STOPS);
    this.#count(reply);
  }

  frame(event: JsonObject, { name }: { name: string | undefined }): boolean {
    if (name === 'contentBlockStart') this.#start(asObject(event.start), event.contentBlockIndex);
    else if (name === 'contentBlockDelta') this.#add(asObject(event.delta), event.contentBlockIndex);
    else if (name === 'contentBlockStop') this.#stop();
    else if (name === 'messageStop') this.#sink.finish(asText(event.stopReason), STOPS);
    else if (name === 'metadata') this.#count(event);
    return name === 'metadata' && this.#sink.finished;
  }

  #start({ toolUse: call, image }: JsonObject, index: unknown): void {
    if (image) this.#sink.uncarried('an image');
    if (!isObject(call)) return;
    if (call.type === 'server_tool_use') this.#sink.produced(asText(call.name));
    else this.#sink.call(index, { id: asText(call.toolUseId), name: asText(call.name) });
  }

  #add({ text, toolUse, reasoningContent }: JsonObject, index: unknown): void {
    const sink = this.#sink;
    const reasoning = asObject(reasoningContent);
    sink.text(asText(text));
    sink.args(index, asText(asObject(toolUse).input));
    sink.reasoning(asText(reasoning.text));
    this.#signature += asText(reasoning.signature);
    const redacted = asText(reasoning.redactedContent);
    // Bedrock wraps Claude's own text in base64 once more.
    if (redacted)
      sink.sign({
        issuer: this.#issuer,
        redacted: true,
        data: this.#issuer === CLAUDE ? Buffer.from(redacted, 'base64').toString() : redacted,
      });
  }

  #stop(): void {
    if (this.#signature) this.#sink.sign({ issuer: this.#issuer, data: this.#signature });
    this.#signature = '';
    this.#sink.endPart();
  }

  #count(json: JsonObject): void {
    const usage = asObject(json.usage);
    const [cacheReadTokens, cacheWriteTokens] = [
      asCount(usage.cacheReadInputTokens),
      asCount(usage.cacheWriteInputTokens),
    ];
    this.#sink.count(
      makeUsage({
        inputTokens: asCount(usage.inputTokens) + cacheReadTokens + cacheWriteTokens,
        outputTokens: asCount(usage.outputTokens),
        cacheReadTokens,
        cacheWriteTokens,
        hourCacheWriteTokens: asCount(
          asObjects(usage.cacheDetails).find(({ ttl }) => ttl === '1h')?.inputTokens,
        ),
        tiers: tiersOf(asObject(json.serviceTier).type, asObject(json.performanceConfig).latency),
      }),
    );
  }
}
