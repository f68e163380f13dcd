import { Raw, writeJson } from '../../base/json-text.ts';
import type { ChatReply, ReplyEvent, ReplyPart, ReplyWriter } from '../neutral/reply.ts';
import { answeredArgs } from '../neutral/reply-builder.ts';
import { CLAUDE, sealCallId, sealReasoning } from '../neutral/signatures.ts';
import { uncachedTokens } from '../usage.ts';

const STOP_REASONS = {
  stop: 'end_turn',
  stop_sequence: 'stop_sequence',
  length: 'max_tokens',
  tool_calls: 'tool_use',
  content_filter: 'refusal',
};

type WriteEvent = (type: string, fields?: object) => string;

const stopFields = ({ stop, stopSequence }: ChatReply) => ({
  stop_reason: STOP_REASONS[stop],
  stop_sequence: stopSequence ?? null,
});

const usageOf = ({ usage }: ChatReply) => ({
  input_tokens: uncachedTokens(usage),
  cache_creation_input_tokens: usage.cacheWriteTokens,
  cache_read_input_tokens: usage.cacheReadTokens,
  output_tokens: usage.outputTokens,
  output_tokens_details: usage.reasoningTokens > 0 ? { thinking_tokens: usage.reasoningTokens } : undefined,
});

const head = ({ id, model }: ChatReply) => ({ id, type: 'message', role: 'assistant', model });

const isRedacted = (part: ReplyPart) =>
  part.type === 'reasoning' && part.signature?.redacted && part.signature.issuer === CLAUDE;

/** Without `reply`, the block as it opens in a stream. */
function block(part: ReplyPart, reply?: ChatReply): object {
  if (part.type === 'text') return { type: 'text', text: reply ? part.text : '' };
  if (part.type === 'tool-call')
    return {
      type: 'tool_use',
      id: sealCallId(part),
      name: part.name,
      input: new Raw(reply ? answeredArgs(part, reply.stop) : '{}'),
    };
  if (isRedacted(part)) return { type: 'redacted_thinking', data: sealReasoning(part, CLAUDE) };
  return {
    type: 'thinking',
    thinking: reply ? part.text : '',
    signature: reply ? sealReasoning(part, CLAUDE) : '',
  };
}

function streamEvent(change: ReplyEvent, event: WriteEvent): string {
  const { part, index } = change;
  const delta = (fields: object) => event('content_block_delta', { index, delta: fields });
  if (change.type === 'open') return event('content_block_start', { index, content_block: block(part) });
  if (change.type === 'delta') {
    if (part.type === 'text') return delta({ type: 'text_delta', text: change.text });
    return delta(
      part.type === 'reasoning'
        ? { type: 'thinking_delta', thinking: change.text }
        : { type: 'input_json_delta', partial_json: change.text },
    );
  }
  const signature =
    part.type === 'reasoning' && !isRedacted(part)
      ? delta({ type: 'signature_delta', signature: sealReasoning(part, CLAUDE) })
      : '';
  return signature + event('content_block_stop', { index });
}

export function messagesWriter(frame: (json: string, name: string) => string): ReplyWriter {
  const event: WriteEvent = (type, fields) => frame(writeJson({ type, ...fields }), type);
  return {
    whole(reply) {
      const json = writeJson({
        ...head(reply),
        content: reply.parts.map((part) => block(part, reply)),
        ...stopFields(reply),
        usage: usageOf(reply),
      });
      return () => json;
    },
    stream: (reply) => ({
      start: () =>
        event('message_start', {
          message: {
            ...head(reply),
            content: [],
            stop_reason: null,
            stop_sequence: null,
            usage: usageOf(reply),
          },
        }),
      event: (change) => streamEvent(change, event),
      finish: () =>
        event('message_delta', { delta: stopFields(reply), usage: usageOf(reply) }) + event('message_stop'),
    }),
  };
}
