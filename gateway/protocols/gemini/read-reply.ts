import { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asObjects, asText, isObject, type JsonObject } from '../../base/json-text.ts';
import { type ReplyMeter, type ReplyReader, stopReasons } from '../neutral/reply.ts';
import { embeddedError } from '../provider-errors.ts';
import type { Usage } from '../usage.ts';
import { makeUsage, tiersOf } from '../usage.ts';
import { replyLacks } from '../whole-reply.ts';
import { ON_THOUGHT } from './fields.ts';
import { addPartialArg } from './partial-args.ts';

const STOPS = stopReasons({
  stop: ['STOP'],
  length: ['MAX_TOKENS', 'CONTINUATION'],
  content_filter: [
    'SAFETY',
    'RECITATION',
    'LANGUAGE',
    'BLOCKLIST',
    'PROHIBITED_CONTENT',
    'SPII',
    'MODEL_ARMOR',
    'IMAGE_SAFETY',
    'IMAGE_PROHIBITED_CONTENT',
    'IMAGE_RECITATION',
  ],
});

/** Vertex gives its enums as numbers to a client that asks for that. */
const NUMBERED_REASONS = [
  '',
  'STOP',
  'MAX_TOKENS',
  'SAFETY',
  'RECITATION',
  'OTHER',
  'BLOCKLIST',
  'PROHIBITED_CONTENT',
  'SPII',
  'MALFORMED_FUNCTION_CALL',
  'MODEL_ARMOR',
];

/** A whole reply and a stream's chunk have the same shape. The stream has no last event of its own. */
export class GeminiReader implements ReplyReader {
  readonly #sink: ReplyMeter;
  readonly #issuer: string;
  /** The arguments so far of a call that comes in pieces. */
  #partialArgs: JsonObject | undefined;
  readonly #searches = new Set<unknown>();

  constructor(sink: ReplyMeter, issuer: string) {
    this.#sink = sink;
    this.#issuer = issuer;
  }

  whole(json: JsonObject, data: string): void {
    if (!json.candidates && !json.promptFeedback && !json.usageMetadata) throw replyLacks(json, 'candidates');
    this.frame(json, { data });
  }

  frame(json: JsonObject, { data }: { data: string }): boolean {
    const sink = this.#sink;
    if (json.error) throw embeddedError(json);
    sink.begin(json.responseId, json.modelVersion);
    const candidates = asObjects(json.candidates);
    const position = candidates.findIndex(({ index }) => !index);
    const { content, finishReason, finishMessage } = candidates[position] ?? {};
    const root = new JsonNode(json, data);
    for (const [index, part] of asObjects(asObject(content).parts).entries()) {
      this.#readPart(part, () =>
        root
          .get('candidates')
          .item(position)
          .get('content')
          .get('parts')
          .item(index)
          .get('functionCall')
          .get('args')
          .rawObject(),
      );
    }
    const reason =
      typeof finishReason === 'number'
        ? (NUMBERED_REASONS[finishReason] ?? String(finishReason))
        : asText(finishReason);
    if (reason && reason !== 'FINISH_REASON_UNSPECIFIED') sink.finish(reason, STOPS, asText(finishMessage));
    if (reason === 'STOP') this.#endPartialCall();
    if (asObject(json.promptFeedback).blockReason) sink.finish('SAFETY', STOPS);
    for (const { groundingMetadata } of candidates)
      for (const query of [asObject(groundingMetadata).webSearchQueries].flat())
        if (query) this.#searches.add(query);
    const usage = readUsage(asObject(json.usageMetadata));
    const counted = usage ?? sink.usage;
    if (counted && this.#searches.size > 0) counted.toolUses = { webSearch: this.#searches.size };
    const { uncountedTokens } = sink;
    sink.count(usage);
    // Early chunks may count the input alone.
    if (!usage?.outputTokens) sink.uncountedTokens = uncountedTokens;
    return false;
  }

  #endPartialCall(): void {
    if (!this.#partialArgs) return;
    this.#sink.args(this.#partialArgs, JSON.stringify(this.#partialArgs));
    this.#sink.endPart();
    this.#partialArgs = undefined;
  }

  #readPart(part: JsonObject, rawArgs: () => string | undefined): void {
    const sink = this.#sink;
    const { functionCall: call, thoughtSignature } = part;
    if (isObject(call)) {
      const signature = asText(thoughtSignature)
        ? { issuer: this.#issuer, data: asText(thoughtSignature) }
        : undefined;
      const continued = call.name ? undefined : this.#partialArgs;
      const args = continued ?? { ...asObject(call.args) };
      if (!continued) {
        this.#endPartialCall();
        sink.call(args, { id: asText(call.id), name: asText(call.name), signature });
      }
      if (continued || call.willContinue || call.partialArgs) {
        this.#partialArgs = args;
        for (const piece of asObjects(call.partialArgs)) addPartialArg(args, piece);
        if (!call.willContinue) this.#endPartialCall();
      } else {
        sink.args(args, (isObject(call.args) && rawArgs()) || '{}');
        sink.endPart();
      }
    } else if (part.thought) sink.reasoning(asText(part.text));
    else if (typeof part.text === 'string') sink.text(part.text);
    else if (part.inlineData) sink.uncarried('an image or a sound');
    else sink.produced(asText(asObject(part.executableCode).code));
    if (isObject(call) || !asText(thoughtSignature)) return;
    const signature = { issuer: this.#issuer, data: asText(thoughtSignature) };
    if (part.thought) sink.sign({ ...signature, id: ON_THOUGHT });
    else sink.label(signature);
  }
}

function readUsage(usage: JsonObject): Usage | undefined {
  const tokensOf = (kind: string, details: unknown) =>
    asCount(asObjects(details).find(({ modality }) => modality === kind)?.tokenCount);
  const audioIn = (details: unknown) => tokensOf('AUDIO', details);
  const reasoningTokens = asCount(usage.thoughtsTokenCount);
  return makeUsage({
    inputTokens: asCount(usage.promptTokenCount) + asCount(usage.toolUsePromptTokenCount),
    outputTokens: asCount(usage.candidatesTokenCount) + reasoningTokens,
    reasoningTokens,
    cacheReadTokens: asCount(usage.cachedContentTokenCount),
    inputAudioTokens: Math.max(0, audioIn(usage.promptTokensDetails) - audioIn(usage.cacheTokensDetails)),
    outputAudioTokens: audioIn(usage.candidatesTokensDetails),
    outputImageTokens: tokensOf('IMAGE', usage.candidatesTokensDetails),
    tiers: tiersOf(usage.serviceTier ?? asText(usage.trafficType).replace(/^ON_DEMAND_/, '')),
  });
}
