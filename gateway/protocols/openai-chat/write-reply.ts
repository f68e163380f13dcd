import { sseEvent } from '../frames/sse.ts';
import { joinText, partsOfType, type ToolCallPart } from '../neutral/conversation.ts';
import type { ChatReply, ReplyEvent, ReplyWriter, StopReason } from '../neutral/reply.ts';
import { sealCallId, sealCallIdWithBundle } from '../neutral/signatures.ts';
import { DONE } from '../openai/errors.ts';
import { writeUsage } from '../openai/usage.ts';
import type { ExtraFields } from '../protocol.ts';
import type { Usage } from '../usage.ts';
import { OWN_DETAIL_ID, writeDetails } from './reasoning-details.ts';

export const finishReason = (stop: StopReason) => (stop === 'stop_sequence' ? 'stop' : stop);

export const annotated = (fields: object, extraFields: string) =>
  `${JSON.stringify(fields).slice(0, -1)},"extra_fields":${extraFields}}`;

export const replyHead = ({ id, createdSeconds: created, model }: ChatReply, object: string) => ({
  id,
  object,
  created,
  model,
});

export const chatUsage = ({ usage, counted }: ChatReply) =>
  counted ? writeUsage(usage, 'prompt', 'completion') : undefined;

/** Writes the chunks of a Chat Completions or Completions stream. */
export function chunkWriter(reply: ChatReply, object: string, wantsUsage: boolean, extraFields: ExtraFields) {
  const chunk = (fields: object, usage?: Usage) =>
    sseEvent(annotated({ ...replyHead(reply, object), ...fields }, extraFields(usage)));
  let head: (ReturnType<typeof replyHead> & { json: string }) | undefined;
  return {
    /** Most chunks are these, so what they have in common is serialised only when it changes. */
    choice(fields: { delta: object } | { text: string; logprobs: null }) {
      if (head?.id !== reply.id || head.model !== reply.model || head.created !== reply.createdSeconds) {
        const fresh = replyHead(reply, object);
        head = { ...fresh, json: JSON.stringify(fresh).slice(0, -1) };
      }
      const choice = `{"index":0,${JSON.stringify(fields).slice(1, -1)},"finish_reason":null}`;
      return sseEvent(`${head.json},"choices":[${choice}],"extra_fields":${extraFields(undefined)}}`);
    },
    finish(fields: object) {
      const usage = wantsUsage && chatUsage(reply);
      const last = chunk(
        { choices: [{ index: 0, ...fields, finish_reason: finishReason(reply.stop) }] },
        usage ? undefined : reply.billed,
      );
      return last + (usage ? chunk({ choices: [], usage }, reply.billed) : '') + DONE;
    },
  };
}

// Clients read one name or the other.
const reasoningFields = (text: string) => (text ? { reasoning: text, reasoning_content: text } : {});

const details = ({ parts }: ChatReply) => writeDetails(partsOfType(parts, 'reasoning'), OWN_DETAIL_ID);

/** `inIds` is for a client that keeps no `reasoning_details`. */
export function chatWriter(wantsUsage: boolean, inIds = false): ReplyWriter {
  const writeCall = ({ parts }: ChatReply, call: ToolCallPart, args: string) => ({
    id: inIds ? sealCallIdWithBundle(parts, call) : sealCallId(call),
    type: 'function',
    function: { name: call.name, arguments: args },
  });
  return {
    whole(reply) {
      const calls = partsOfType(reply.parts, 'tool-call').map((call) => writeCall(reply, call, call.args));
      const message = {
        role: 'assistant',
        content: joinText(reply.parts, '') || (calls.length > 0 ? null : ''),
        refusal: null,
        ...reasoningFields(
          partsOfType(reply.parts, 'reasoning')
            .map(({ text }) => text)
            .join(''),
        ),
        reasoning_details: details(reply),
        tool_calls: calls.length > 0 ? calls : undefined,
      };
      const choices = [{ index: 0, message, logprobs: null, finish_reason: finishReason(reply.stop) }];
      return (extraFields) =>
        annotated({ ...replyHead(reply, 'chat.completion'), choices, usage: chatUsage(reply) }, extraFields);
    },

    stream(reply, extraFields) {
      const chunks = chunkWriter(reply, 'chat.completion.chunk', wantsUsage, extraFields);
      let callIndex = -1;
      function deltaOf(event: ReplyEvent): object | undefined {
        const { part } = event;
        if (event.type === 'open' && part.type === 'tool-call')
          return { tool_calls: [{ index: ++callIndex, ...writeCall(reply, part, '') }] };
        if (event.type !== 'delta') return undefined;
        if (part.type === 'tool-call')
          return { tool_calls: [{ index: callIndex, function: { arguments: event.text } }] };
        return part.type === 'text' ? { content: event.text } : reasoningFields(event.text);
      }
      return {
        start: () => chunks.choice({ delta: { role: 'assistant', content: '' } }),
        event(event) {
          const delta = deltaOf(event);
          return delta ? chunks.choice({ delta }) : '';
        },
        // Sent once and whole, which suits clients that join this field and those that overwrite it.
        finish: () => chunks.finish({ delta: { reasoning_details: details(reply) } }),
      };
    },
  };
}
