import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, withMember } from '../../base/json-text.ts';
import { fitChat } from '../openai/fit.ts';
import { capField, requiredCapField } from '../openai/models.ts';
import { normalizeChat, normalizeUser } from '../openai/normalize.ts';
import { estimateTokens, readUsage } from '../openai/usage.ts';
import type { Bridge, BridgeTarget, Output, Reply } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { replyLacks, wholeReply } from '../whole-reply.ts';
import { mendMessages } from './history.ts';
import { audioIn, ChatStreamRelay } from './stream-relay.ts';

/** Chat Completions on both sides: bytes are relayed with only the edits that governance needs. */
export function relayChat(root: JsonNode, target: BridgeTarget): Bridge {
  const [modern, legacy] = [root.get('max_completion_tokens'), root.get('max_tokens')];
  const cap = target.outputCap ?? (requiredCapField(target) && (modern.value ?? legacy.value));
  if (cap) {
    const [kept, other] = capField(target) === 'max_tokens' ? [legacy, modern] : [modern, legacy];
    other.remove();
    kept.set(cap);
  }
  mendMessages(root.get('messages'), target);
  normalizeChat(root, target);
  fitChat(root, target);
  return relayChoices('/chat/completions', root, target);
}

/** What Chat Completions and Completions have in common. */
export function relayChoices(path: string, root: JsonNode, target: BridgeTarget): Bridge {
  normalizeUser(root, target);
  const streamOptions = root.get('stream_options');
  const wantsUsage = streamOptions.get('include_usage').value === true;
  if (target.provider.quirks.streamOptions === false) streamOptions.remove();
  else if (root.get('stream').value && !wantsUsage) streamOptions.get('include_usage').set(true);
  return {
    path,
    body: relayedBody(root, target),
    readReply,
    openStream: (extraFields) => new ChatStreamRelay(wantsUsage, extraFields),
  };
}

function readReply(text: string): Reply {
  const output: Output = { uncountedTokens: 0 };
  return wholeReply(text, output, (reply) => {
    output.usage = readUsage(reply.usage, reply.service_tier);
    if (reply.error || !Array.isArray(reply.choices)) throw replyLacks(reply, 'choices');
    output.issued = asObjects(reply.choices).flatMap(({ message }) => audioIn(message));
    if (!output.usage)
      for (const choice of asObjects(reply.choices)) output.uncountedTokens += estimateTokens(choice);
    return (extraFields) => withMember(text, reply, 'extra_fields', extraFields);
  });
}
