import type { JsonNode } from '../../base/json-node.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { CallIds } from '../neutral/call-ids.ts';
import { EARLIER_REASONING } from '../notes.ts';
import { isVendor } from '../openai/models.ts';
import type { BridgeTarget } from '../protocol.ts';
import { REASONING_MEMBERS } from './kept-reasoning.ts';
import { CLAUDE_FORMAT, OWN_DETAIL_ID } from './reasoning-details.ts';
import { reasoningFiller } from './write-messages.ts';
import { chatCallIds } from './write-request.ts';

/** Mends a relayed conversation in which another vendor has had a turn. */
export function mendMessages(messages: JsonNode, target: BridgeTarget): void {
  const ids = new CallIds(isVendor(target) ? chatCallIds(target) : { pattern: /(?:)/, mayRepeat: true });
  for (const [index, message] of (messages.value as JsonObject[]).entries()) {
    const node = () => messages.item(index);
    if (message.role === 'tool') ids.mend('result', message.tool_call_id, () => node().get('tool_call_id'));
    if (message.role !== 'assistant') continue;
    const calls = Array.isArray(message.tool_calls) ? message.tool_calls.map(asObject) : [];
    for (const [position, { id, extra_content }] of calls.entries()) {
      const call = () => node().get('tool_calls').item(position);
      ids.mend('call', id, () => call().get('id'));
      if (extra_content && isVendor(target)) call().get('extra_content').remove();
    }
    mendReasoning(message, node, calls.length > 0, target);
  }
}

function mendReasoning(
  message: JsonObject,
  node: () => JsonNode,
  hasCalls: boolean,
  target: BridgeTarget,
): void {
  const { reasoningField, reasoningMembers } = target.provider.vendor;
  const filler = reasoningFiller(target);
  const ours = asObjects(message.reasoning_details).filter(({ id }) => id === OWN_DETAIL_ID);
  const isOthers = ours.some(
    ({ format }) => format !== CLAUDE_FORMAT || reasoningField !== 'reasoning_details',
  );
  const taken = isOthers ? (filler === undefined ? [] : ['reasoning_content']) : reasoningMembers;
  for (const name of taken
    ? REASONING_MEMBERS.filter((each) => each in message && !taken.includes(each))
    : []) {
    node().get(name).remove();
    if (message[name] && !(isOthers && filler !== undefined)) target.notes.drop(EARLIER_REASONING);
  }
  if (
    isVendor(target) &&
    !reasoningMembers?.includes('thinking') &&
    asObjects(message.content).some(({ type }) => type === 'thinking')
  ) {
    node()
      .get('content')
      .set(
        asObjects(message.content)
          .map(({ text }) => asText(text))
          .join(''),
      );
    target.notes.drop(EARLIER_REASONING);
  }
  // A first turn with this model has the member, so only another's lacks it.
  const isMoved = isVendor(target) || target.retargeted || isOthers;
  if (hasCalls && isMoved && filler !== undefined && typeof message.reasoning_content !== 'string')
    node()
      .get('reasoning_content')
      .set(asText(message.reasoning) || filler);
}
