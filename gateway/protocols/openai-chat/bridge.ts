import { badReply } from '../../errors.ts';
import { editMembers, isObject, type Member, parseJson, withMember } from '../json-text.ts';
import type { Bridge, BridgeTarget, Reply } from '../protocol.ts';
import { embeddedError, readError } from './errors.ts';
import type { ChatFields } from './fields.ts';
import { ChatStreamRelay } from './stream-relay.ts';
import { estimateTokens, readUsage } from './usage.ts';

interface ChatBody {
  text: string;
  members: readonly Member[];
  fields: ChatFields;
}

/** Chat Completions on both sides: bytes are relayed with only the edits that governance needs. */
export function bridgeChat({ text, members, fields }: ChatBody, target: BridgeTarget): Bridge {
  const { type, quirks } = target.provider;
  const edits = new Map<string, string | undefined>([
    ['model', JSON.stringify(target.model)],
    ['fallbacks', undefined],
  ]);

  const wantsUsage = fields.stream_options?.include_usage === true;
  if (quirks?.streamOptions === false) edits.set('stream_options', undefined);
  else if (fields.stream && !wantsUsage) {
    edits.set('stream_options', JSON.stringify({ ...fields.stream_options, include_usage: true }));
  }

  const ownCap = quirks?.outputCapField && (fields.max_completion_tokens ?? fields.max_tokens);
  const cap = target.outputCap ?? ownCap;
  if (cap) {
    const field = quirks?.outputCapField ?? (type === 'openai' ? 'max_completion_tokens' : 'max_tokens');
    edits.set('max_tokens', undefined).set('max_completion_tokens', undefined).set(field, String(cap));
  }

  return {
    path: '/chat/completions',
    body: editMembers(text, members, edits),
    readError,
    readReply,
    openStream: (extraFields) => new ChatStreamRelay(wantsUsage, extraFields),
  };
}

function readReply(text: string): Reply {
  const reply = parseJson(text);
  if (!isObject(reply))
    return { uncountedTokens: 0, error: badReply('sent a reply that is not a JSON object') };
  const usage = readUsage(reply.usage, reply.service_tier);
  if (reply.error) return { usage, uncountedTokens: 0, error: embeddedError(reply) };
  if (!Array.isArray(reply.choices))
    return { usage, uncountedTokens: 0, error: badReply('sent a reply without choices') };

  let uncountedTokens = 0;
  if (!usage)
    for (const choice of reply.choices.filter(isObject)) uncountedTokens += estimateTokens(choice.message);
  return {
    usage,
    uncountedTokens,
    render: (extraFields) => withMember(text, reply, 'extra_fields', extraFields),
  };
}
