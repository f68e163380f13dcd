import type { JsonNode } from '../../base/json-node.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects } from '../../base/json-text.ts';
import { CallIds, CLAUDE_IDS } from '../neutral/call-ids.ts';
import { isEnvelope } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget } from '../protocol.ts';

/** Mends a relayed conversation in which another vendor has had a turn. */

const isThought = ({ type }: JsonObject) => type === 'thinking' || type === 'redacted_thinking';
const blocksOf = (message: JsonObject) => asObjects(message.content);

const isOthers = (block: JsonObject, { distrustSignatures }: BridgeTarget) =>
  isThought(block) &&
  (distrustSignatures || !(block.signature ?? block.data) || isEnvelope(block.signature ?? block.data));

/** Whether the tool loop in progress has no thinking that Claude signed. */
export function lacksThinking(root: JsonNode, target: BridgeTarget): boolean {
  const messages = asObjects(root.get('messages').value);
  const roundStart = messages.findLastIndex(
    (message) => message.role === 'user' && !blocksOf(message).some(({ type }) => type === 'tool_result'),
  );
  const round = messages.slice(roundStart + 1).flatMap(blocksOf);
  return (
    round.some(({ type }) => type === 'tool_use') &&
    !round.some((block) => isThought(block) && !isOthers(block, target))
  );
}

/** Claude would refuse that vendor's reasoning, and may refuse the ids of its calls. */
export function mendHistory(root: JsonNode, target: BridgeTarget): void {
  const ids = new CallIds(CLAUDE_IDS);
  const messages = root.get('messages');
  for (const [index, message] of (messages.value as unknown[]).entries()) {
    const blocks = asObject(message).content;
    if (!Array.isArray(blocks)) continue;
    let removed = 0;
    for (const [position, value] of blocks.entries()) {
      const block = asObject(value);
      const node = () => messages.item(index).get('content').item(position);
      if (block.type === 'tool_use') ids.mend('call', block.id, () => node().get('id'));
      else if (block.type === 'tool_result')
        ids.mend('result', block.tool_use_id, () => node().get('tool_use_id'));
      else if (isOthers(block, target)) {
        node().remove();
        target.notes.drop(EARLIER_REASONING);
        if (++removed === blocks.length) messages.item(index).remove();
      }
    }
  }
}
