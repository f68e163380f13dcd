import { badReply } from '../base/errors.ts';
import type { JsonNode } from '../base/json-node.ts';
import { asObject } from '../base/json-text.ts';
import { dataBytes } from '../base/memory.ts';
import type { Frame } from './frames/frames.ts';
import { ANSWER_TOOL, wrapAnswer } from './neutral/answer-tool.ts';
import { arrange } from './neutral/arrange.ts';
import { fitConversation } from './neutral/fit.ts';
import { makeSchemasPortable } from './neutral/portable-schema.ts';
import type { ClientReading, ProviderCodec, ReplyWriter, StreamWriter } from './neutral/reply.ts';
import { ReplyBuilder } from './neutral/reply-builder.ts';
import { flattenToolSchemas } from './neutral/schemas.ts';
import type { TranslationNotes } from './notes.ts';
import type { Bridge, BridgeTarget, ExtraFields, InferenceRequest } from './protocol.ts';
import { CUT_SHORT, frameJson, MeteredRelay } from './relayed.ts';
import { wholeReply } from './whole-reply.ts';

/** Without these the answer would not be the one that was asked for. */
const ESSENTIAL_OPTIONS = ['format', 'toolChoice', 'maxTokens', 'stop'];

/** In any protocol, these stand for earlier turns that a provider holds, so none is a mere hint. */
const EARLIER_CONTEXT =
  /^(previous_(response|interaction|message)_id|conversation(_id)?|thread(_id)?|cached_?content|context_id)$/i;

export interface Translation {
  request: Pick<InferenceRequest, 'stream' | 'input'>;
  /** With nothing read yet. */
  root: JsonNode;
  read(root: JsonNode, notes: TranslationNotes): ClientReading;
  codec: ProviderCodec;
}

/** Client's codec → neutral form → provider's codec, and the same way back. */
export function translate({ request, root, read, codec }: Translation, target: BridgeTarget): Bridge {
  const { notes } = target;
  const { conversation, writer } = read(root, notes);
  for (const field of root.unread()) noteUnread(field, notes);
  const toolNames = arrange(conversation, codec.callIds(target));
  const takesLabels = conversation.tools.length > 0 || conversation.options.peek('reasoning') !== undefined;
  fitConversation(conversation, target);
  makeSchemasPortable(conversation, target);
  const wrapped = !codec.takesAnySchema?.(conversation, target) && wrapAnswer(conversation);
  if (!codec.takesAnySchema) flattenToolSchemas(conversation.tools, notes);
  const written = codec.writeRequest(conversation, target, request.stream);
  for (const option of conversation.options.untaken) {
    const field = conversation.options.fieldOf(option);
    if (ESSENTIAL_OPTIONS.includes(option)) notes.dropIfAllowed(field);
    else notes.drop(field);
  }

  const answer = { wrapped, throughTool: conversation.tools.some(({ name }) => name === ANSWER_TOOL) };
  const options = {
    model: target.model.upstream,
    inputEstimate: request.input.estimate,
    toolNames,
    answer,
    takesLabels,
  };
  return {
    ...written,
    streamsJson: codec.streamsJson,
    keptBytes: request.stream ? dataBytes([toolNames, writer.kept]) : 0,
    readReply(text) {
      const builder = new ReplyBuilder(options);
      return wholeReply(text, builder, (json) => {
        codec.reader(builder, target).whole(json, text);
        if (builder.usage) builder.uncountedTokens = 0;
        return writer.whole(builder.complete());
      });
    },
    openStream: (extraFields) =>
      new TranslatedStream(codec, target, new ReplyBuilder(options), writer, extraFields),
  };
}

function noteUnread({ path, value }: JsonNode, notes: TranslationNotes): void {
  // Google's compatible API has its own fields in `extra_body.google`.
  const inner =
    path === 'extra_body'
      ? [value, asObject(value).google].flatMap((each) => Object.keys(asObject(each)))
      : [];
  if ([path, ...inner].some((name) => EARLIER_CONTEXT.test(name)))
    notes.refuse(path, 'context that another provider holds. Send the whole conversation');
  notes.drop(path);
}

class TranslatedStream extends MeteredRelay<ReplyBuilder> {
  readonly #writer: StreamWriter;
  #started = false;

  constructor(
    codec: ProviderCodec,
    target: BridgeTarget,
    builder: ReplyBuilder,
    writer: ReplyWriter,
    extraFields: ExtraFields,
  ) {
    super(codec, target, builder);
    this.#writer = writer.stream(builder.reply, extraFields);
    builder.onEvent = (event) => {
      this.#start();
      this.unsent += this.#writer.event(event);
      this.hasContent ||= event.type !== 'open' || event.part.type === 'tool-call';
    };
  }

  protected onFrame(frame: Frame): void {
    const json = frameJson(frame);
    if (json ? this.reader.frame(json, frame) : frame.data.startsWith('[DONE]') && this.reader.done?.())
      this.#finish();
  }

  protected onEnd(): void {
    if (!this.meter.finished) throw badReply(CUT_SHORT);
    this.#finish();
  }

  #start(): void {
    if (!this.#started) this.unsent += this.#writer.start();
    this.#started = true;
  }

  #finish(): void {
    this.meter.complete();
    this.#start();
    this.closing = this.#writer.finish();
  }
}
