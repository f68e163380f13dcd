import { asObject, asObjects, asText, type JsonObject } from '../../base/json-text.ts';
import type { StateKind } from '../../stores/owner-store.ts';
import { responsesToolUses } from '../hosted-tools.ts';
import { type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { readUsage } from '../openai/usage.ts';
import { embeddedError } from '../provider-errors.ts';
import { replyLacks } from '../whole-reply.ts';
import { PHASE, plainIssuer } from './write-request.ts';

const STOPS = stopReasons({
  stop: ['completed'],
  length: ['max_output_tokens', 'max_tokens'],
  content_filter: ['content_filter'],
});

/** OpenAI's own kinds of call that the client has to run. */
const CLIENT_RUN_CALLS = ['computer_call', 'local_shell_call', 'apply_patch_call', 'mcp_approval_request'];

export class ResponsesReader implements ReplyReader {
  readonly #sink: ReplyMeter;
  readonly #issuer: string;
  /** By output index: how far each item has been read. Some servers send an item only when it is done. */
  readonly #items = new Map<unknown, 'opened' | 'streamed' | 'done'>();
  readonly #issued = new Set<string>();
  #refused = false;
  #stored = false;

  constructor(sink: ReplyMeter, issuer: string) {
    this.#sink = sink;
    this.#issuer = issuer;
  }

  whole(response: JsonObject): void {
    if (!Array.isArray(response.output)) throw replyLacks(response, 'output');
    this.#begin(response);
    this.#end(response);
  }

  frame(event: JsonObject, { name }: { name: string | undefined }): boolean {
    const sink = this.#sink;
    const { output_index: index } = event;
    const type = asText(event.type) || name || '';
    const delta = asText(event.delta);
    if (delta) this.#items.set(index, 'streamed');
    switch (type.replace('response.', '')) {
      case 'created':
        this.#begin(asObject(event.response));
        break;
      case 'output_item.added':
        this.#open(asObject(event.item), index);
        break;
      case 'refusal.delta':
        this.#refused = true;
        sink.text(delta);
        break;
      case 'output_text.delta':
        sink.text(delta);
        break;
      case 'reasoning_summary_part.added':
        if (event.summary_index) sink.reasoning('\n\n');
        break;
      case 'reasoning_summary_text.delta':
      case 'reasoning_text.delta':
        sink.reasoning(delta);
        break;
      case 'function_call_arguments.delta':
        sink.args(index, delta);
        break;
      case 'output_item.done':
        this.#close(asObject(event.item), index);
        break;
      case 'completed':
      case 'incomplete':
      case 'failed':
        this.#end({ status: type.replace('response.', ''), ...asObject(event.response) });
        return true;
      default:
        if (type === 'error' || event.error) throw embeddedError({ ...event, type: undefined });
        sink.produced(delta);
    }
    return false;
  }

  #begin(response: JsonObject): void {
    this.#sink.begin(response.id, response.model);
    this.#stored = response.store !== false;
    if (this.#stored) this.#issue('response', response.id);
  }

  #open(item: JsonObject, index: unknown): void {
    this.#items.set(index, 'opened');
    this.#noteContainer(item);
    if (item.type === 'message' && asText(item.phase))
      this.#sink.label({ issuer: PHASE, data: asText(item.phase) });
    if (item.type === 'function_call' || item.type === 'custom_tool_call')
      this.#sink.call(index, { id: asText(item.call_id), name: asText(item.name) });
    else if (item.type !== 'message' && item.type !== 'reasoning') this.#sink.produced(asText(item.type));
  }

  #close(item: JsonObject, index: unknown): void {
    const sink = this.#sink;
    if (!this.#items.has(index)) this.#open(item, index);
    const streamed = this.#items.get(index) === 'streamed';
    this.#items.set(index, 'done');
    if (item.type === 'custom_tool_call') sink.args(index, JSON.stringify({ input: asText(item.input) }));
    else if (!streamed) this.#readContent(item, index);
    const encrypted = asText(item.encrypted_content);
    if (item.type === 'reasoning' && encrypted)
      sink.sign({ issuer: this.#issuer, data: encrypted, id: asText(item.id) });
    const plain =
      item.type === 'reasoning' &&
      !encrypted &&
      asObjects(item.content)
        .map(({ text }) => asText(text))
        .join('');
    if (plain) sink.sign({ issuer: plainIssuer(this.#issuer), data: plain, id: asText(item.id) });
    if (item.type === 'image_generation_call') sink.uncarried('an image');
    if (CLIENT_RUN_CALLS.includes(asText(item.type))) sink.uncarried(`a ${item.type}`);
    this.#noteIssued(item);
    sink.endPart();
  }

  #readContent(item: JsonObject, index: unknown): void {
    if (item.type === 'function_call') this.#sink.args(index, asText(item.arguments));
    else if (item.type === 'reasoning') {
      this.#sink.reasoning(
        [...asObjects(item.summary), ...asObjects(item.content)].map(({ text }) => asText(text)).join('\n\n'),
      );
    } else if (item.type === 'message') {
      for (const { text, refusal } of asObjects(item.content)) {
        this.#refused ||= asText(refusal) !== '';
        this.#sink.text(asText(text ?? refusal));
      }
    }
  }

  #noteIssued(item: JsonObject): void {
    this.#issue('item', item.encrypted_content);
    this.#noteContainer(item);
    if (this.#stored) this.#issue('item', item.id);
  }

  #noteContainer({ container_id, environment }: JsonObject): void {
    this.#issue('container', container_id ?? asObject(environment).container_id);
  }

  #issue(kind: StateKind, id: unknown): void {
    if (typeof id !== 'string' || id === '' || this.#issued.has(id)) return;
    this.#issued.add(id);
    this.#sink.issued.push({ kind, id });
  }

  #end(response: JsonObject): void {
    const sink = this.#sink;
    const seenAny = this.#items.size > 0;
    for (const [index, item] of asObjects(response.output).entries()) {
      if (!seenAny || (this.#items.has(index) && this.#items.get(index) !== 'done')) this.#close(item, index);
      else this.#noteIssued(item);
    }
    const usage = readUsage(response.usage, response.service_tier);
    if (usage) usage.toolUses = responsesToolUses(response);
    sink.count(usage);
    if (response.error || response.status === 'failed')
      throw embeddedError({ error: response.error ?? 'The response failed.' });
    const reason =
      asText(asObject(response.incomplete_details).reason) || asText(response.status) || 'completed';
    sink.finish(this.#refused ? 'content_filter' : reason, STOPS);
  }
}
