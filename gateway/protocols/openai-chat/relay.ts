import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, withMember } from '../../base/json-text.ts';
import { CALL_MARK, unsealId } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import { fitChat } from '../openai/fit.ts';
import { capField, requiredCapField } from '../openai/models.ts';
import { normalizeChat, normalizeUser } from '../openai/normalize.ts';
import { estimateTokens, readUsage } from '../openai/usage.ts';
import type { Bridge, BridgeTarget, Output, Reply } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { replyLacks, wholeReply } from '../whole-reply.ts';
import { CLAUDE_FORMAT, OWN_DETAIL_ID } from './reasoning-details.ts';
import { ChatStreamRelay } from './stream-relay.ts';

/** Chat Completions on both sides: bytes are relayed with only the edits that governance needs. */
export function relayChat(root: JsonNode, target: BridgeTarget): Bridge {
  const [modern, legacy] = [root.get('max_completion_tokens'), root.get('max_tokens')];
  const cap = target.outputCap ?? (requiredCapField(target) && (modern.value ?? legacy.value));
  if (cap) {
    const [kept, other] = capField(target) === 'max_tokens' ? [legacy, modern] : [modern, legacy];
    other.remove();
    kept.set(cap);
  }
  if (root.mentions(CALL_MARK) || root.mentions(OWN_DETAIL_ID)) removeOthersReasoning(root, target);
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

function removeOthersReasoning(root: JsonNode, { provider, notes }: BridgeTarget): void {
  for (const message of root.get('messages').items()) {
    unsealId(message.get('tool_call_id'));
    for (const call of message.get('tool_calls').items()) unsealId(call.get('id'));
    const ours = asObjects(message.get('reasoning_details').value).filter(({ id }) => id === OWN_DETAIL_ID);
    const { reasoningField } = provider.vendor;
    if (ours.every(({ format }) => format === CLAUDE_FORMAT && reasoningField === 'reasoning_details'))
      continue;
    for (const name of ['reasoning_details', 'reasoning']) message.get(name).remove();
    if (reasoningField === 'reasoning_content') continue;
    message.get('reasoning_content').remove();
    notes.drop(EARLIER_REASONING);
  }
}

function readReply(text: string): Reply {
  const output: Output = { uncountedTokens: 0 };
  return wholeReply(text, output, (reply) => {
    output.usage = readUsage(reply.usage, reply.service_tier);
    if (reply.error || !Array.isArray(reply.choices)) throw replyLacks(reply, 'choices');
    if (!output.usage)
      for (const choice of asObjects(reply.choices)) output.uncountedTokens += estimateTokens(choice);
    return (extraFields) => withMember(text, reply, 'extra_fields', extraFields);
  });
}
