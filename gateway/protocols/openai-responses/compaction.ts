import { badReply } from '../../base/errors.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObjects } from '../../base/json-text.ts';
import { SSE_COMMENT, sseEvent } from '../frames/sse.ts';
import { type Conversation, joinText, SUMMARY_OPENING, textPart } from '../neutral/conversation.ts';
import type { ChatReply, ReplyWriter, StreamWriter } from '../neutral/reply.ts';
import { isEnvelope, openReasoning, sealReasoning } from '../neutral/signatures.ts';
import { writeUsage } from '../openai/usage.ts';
import { annotated } from '../openai-chat/write-reply.ts';
import type { ExtraFields } from '../protocol.ts';
import { idStem, OWN_ID_MARK, ResponsesWriter } from './write-reply.ts';

/**
 * OpenAI compacts a conversation into an item that only it can read. For any other model, Weir asks for a
 * summary, and puts that in the item.
 */

const SUMMARY = 'summary';
const INSTRUCTION =
  'This conversation is about to be replaced by a summary, from which you will carry on. Write that summary now, and call no tool. ' +
  'Keep the goal, every instruction and constraint, what is done, what was learned, the names of files, and what is left to do.';

export function openSummary(token: unknown): string | undefined {
  const { signature } = isEnvelope(token) ? openReasoning('', token, { issuer: '' }) : {};
  return signature?.issuer === SUMMARY ? SUMMARY_OPENING + signature.data : undefined;
}

/** The tools stay declared, which keeps the cached prefix. */
export function askForSummary({ turns, options }: Conversation): void {
  turns.push({ role: 'user', parts: [textPart(INSTRUCTION)] });
  options.discard('format');
  options.discard('toolChoice');
}

function compactionItem(reply: ChatReply): object {
  const data = joinText(reply.parts, '');
  if (!/\S/.test(data)) throw badReply('wrote no summary of the conversation');
  const encrypted_content = sealReasoning({
    type: 'reasoning',
    text: '',
    signature: { issuer: SUMMARY, data },
  });
  return { id: `cmp${OWN_ID_MARK}${idStem(reply)}`, type: 'compaction', encrypted_content };
}

/** Answers a request whose input ends in a `compaction_trigger`. */
export class TriggeredCompactionWriter extends ResponsesWriter {
  protected override output(reply: ChatReply): object[] {
    return [compactionItem(reply)];
  }

  override stream(reply: ChatReply, extraFields: ExtraFields): StreamWriter {
    const writer = super.stream(reply, extraFields);
    return {
      start: writer.start,
      // The summary is sent whole. Until then, these show that it is being written.
      event: () => SSE_COMMENT,
      finish() {
        const item = compactionItem(reply);
        const events = ['response.output_item.added', 'response.output_item.done'].map((type) =>
          sseEvent(JSON.stringify({ type, output_index: 0, item }), type),
        );
        return events.join('') + writer.finish();
      },
    };
  }
}

/** Answers `/responses/compact`. As OpenAI does, it keeps the messages of the user and the developer. */
export function compactWriter({ input }: JsonObject): ReplyWriter {
  const items = typeof input === 'string' ? [{ role: 'user', content: input }] : asObjects(input);
  const kept = items
    .filter(({ role }) => role !== undefined && role !== 'assistant')
    .map((item) => ({
      type: 'message',
      ...item,
      ...(typeof item.content === 'string' && { content: [{ type: 'input_text', text: item.content }] }),
    }));
  return {
    whole(reply) {
      const head = {
        id: `resp${OWN_ID_MARK}${idStem(reply)}`,
        object: 'response.compaction',
        created_at: reply.createdSeconds,
      };
      const body = {
        ...head,
        output: [...kept, compactionItem(reply)],
        usage: writeUsage(reply.usage, 'input', 'output'),
      };
      return (extraFields) => annotated(body, extraFields);
    },
    stream() {
      throw new Error('A compaction is never streamed.');
    },
  };
}
