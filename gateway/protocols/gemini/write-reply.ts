import { Raw, writeJson } from '../../base/json-text.ts';
import { objectArgs } from '../neutral/arrange.ts';
import type { ToolCallPart } from '../neutral/conversation.ts';
import type { ChatReply, ReplyPart, ReplyWriter } from '../neutral/reply.ts';
import { answeredArgs } from '../neutral/reply-builder.ts';
import { sealBundle, sealReasoning } from '../neutral/signatures.ts';

const FINISH_REASONS = {
  stop: 'STOP',
  stop_sequence: 'STOP',
  tool_calls: 'STOP',
  length: 'MAX_TOKENS',
  content_filter: 'SAFETY',
};

export interface GeminiFraming {
  frame(json: string, index: number): string;
  closing: string;
}

function chunk(reply: ChatReply, parts: object[], last: boolean): string {
  const { inputTokens, outputTokens, reasoningTokens, cacheReadTokens } = reply.usage;
  const usageMetadata = {
    promptTokenCount: inputTokens,
    candidatesTokenCount: outputTokens - reasoningTokens,
    totalTokenCount: inputTokens + outputTokens,
    thoughtsTokenCount: reasoningTokens || undefined,
    cachedContentTokenCount: cacheReadTokens || undefined,
  };
  return writeJson({
    candidates: [
      {
        content: { role: 'model', parts },
        finishReason: last ? FINISH_REASONS[reply.stop] : undefined,
        index: 0,
      },
    ],
    usageMetadata: last ? usageMetadata : undefined,
    modelVersion: reply.model,
    responseId: reply.id,
  });
}

/** Gemini's own clients drop thoughts from their history, and keep the signature on a call. */
const callPart = (call: ToolCallPart, args: string, { parts }: ChatReply) => ({
  functionCall: { id: call.id, name: call.name, args: new Raw(args) },
  thoughtSignature: sealBundle(parts, call),
});

function wholePart(part: ReplyPart, reply: ChatReply): object {
  if (part.type === 'tool-call') return callPart(part, answeredArgs(part, reply.stop), reply);
  return part.type === 'text'
    ? { text: part.text }
    : { text: part.text, thought: true, thoughtSignature: part.signature && sealReasoning(part) };
}

export const geminiWriter = (framing: GeminiFraming): ReplyWriter => ({
  whole(reply) {
    const json = chunk(
      reply,
      reply.parts.map((part) => wholePart(part, reply)),
      true,
    );
    return () => json;
  },

  stream(reply) {
    let count = 0;
    const send = (parts: object[], last = false) => framing.frame(chunk(reply, parts, last), count++);
    /** Whether broken arguments are an error is known only once the stop reason is. */
    const broken: ToolCallPart[] = [];
    return {
      start: () => '',
      event(event) {
        const { part } = event;
        if (event.type === 'delta' && part.type !== 'tool-call')
          return send([{ text: event.text, thought: part.type === 'reasoning' || undefined }]);
        if (event.type !== 'close' || part.type === 'text') return '';
        if (part.type === 'reasoning')
          return part.signature
            ? send([{ text: '', thought: true, thoughtSignature: sealReasoning(part) }])
            : '';
        const args = objectArgs(part.args);
        if (args === undefined) broken.push(part);
        return args === undefined ? '' : send([callPart(part, args, reply)]);
      },
      finish: () =>
        send(broken.length > 0 ? broken.map((part) => wholePart(part, reply)) : [{ text: '' }], true) +
        framing.closing,
    };
  },
});
