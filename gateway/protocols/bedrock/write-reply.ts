import { Raw, writeJson } from '../../base/json-text.ts';
import { awsFrame } from '../frames/event-stream.ts';
import type { ReasoningPart } from '../neutral/conversation.ts';
import type { ChatReply, ReplyEvent, ReplyPart, ReplyWriter } from '../neutral/reply.ts';
import { answeredArgs } from '../neutral/reply-builder.ts';
import { CLAUDE, sealCallId, sealReasoning } from '../neutral/signatures.ts';
import { uncachedTokens } from '../usage.ts';

const STOP_REASONS = {
  stop: 'end_turn',
  stop_sequence: 'stop_sequence',
  length: 'max_tokens',
  tool_calls: 'tool_use',
  content_filter: 'content_filtered',
};

const frame = (name: string, fields: object) => awsFrame('event', name, writeJson(fields));

function proofOf(part: ReasoningPart): { signature?: string; redactedContent?: string } {
  if (!part.signature) return {};
  const token = sealReasoning(part, CLAUDE);
  return part.signature.redacted && part.signature.issuer === CLAUDE
    ? { redactedContent: Buffer.from(token).toString('base64') }
    : { signature: token };
}

function block(part: ReplyPart, reply: ChatReply): object {
  if (part.type === 'text') return { text: part.text };
  if (part.type === 'tool-call')
    return {
      toolUse: {
        toolUseId: sealCallId(part),
        name: part.name,
        input: new Raw(answeredArgs(part, reply.stop)),
      },
    };
  const proof = proofOf(part);
  return {
    reasoningContent: proof.redactedContent ? proof : { reasoningText: { text: part.text, ...proof } },
  };
}

function streamEvent(event: ReplyEvent): string {
  const { part, index: contentBlockIndex } = event;
  const delta = (fields: object) => frame('contentBlockDelta', { contentBlockIndex, delta: fields });
  if (event.type === 'open') {
    return part.type === 'tool-call'
      ? frame('contentBlockStart', {
          contentBlockIndex,
          start: { toolUse: { toolUseId: sealCallId(part), name: part.name } },
        })
      : '';
  }
  if (event.type === 'delta') {
    const { text } = event;
    return delta(
      part.type === 'text'
        ? { text }
        : part.type === 'reasoning'
          ? { reasoningContent: { text } }
          : { toolUse: { input: text } },
    );
  }
  const proof = part.type === 'reasoning' && part.signature ? delta({ reasoningContent: proofOf(part) }) : '';
  return proof + frame('contentBlockStop', { contentBlockIndex });
}

export function converseWriter(): ReplyWriter {
  const startedMs = performance.now();
  const totals = ({ usage }: ChatReply) => ({
    usage: {
      inputTokens: uncachedTokens(usage),
      outputTokens: usage.outputTokens,
      totalTokens: usage.inputTokens + usage.outputTokens,
      cacheReadInputTokens: usage.cacheReadTokens || undefined,
      cacheWriteInputTokens: usage.cacheWriteTokens || undefined,
    },
    metrics: { latencyMs: Math.round(performance.now() - startedMs) },
  });
  return {
    whole(reply) {
      const message = { role: 'assistant', content: reply.parts.map((part) => block(part, reply)) };
      const json = writeJson({ output: { message }, stopReason: STOP_REASONS[reply.stop], ...totals(reply) });
      return () => json;
    },
    stream: (reply) => ({
      start: () => frame('messageStart', { role: 'assistant' }),
      event: streamEvent,
      finish: () =>
        frame('messageStop', { stopReason: STOP_REASONS[reply.stop] }) + frame('metadata', totals(reply)),
    }),
  };
}
