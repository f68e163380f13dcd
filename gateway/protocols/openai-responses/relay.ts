import type { JsonNode } from '../../base/json-node.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { CallIds } from '../neutral/call-ids.ts';
import { isEnvelope } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import { fitResponses } from '../openai/fit.ts';
import { isVendor, responsesPath } from '../openai/models.ts';
import { normalizeResponses } from '../openai/normalize.ts';
import type { Bridge, BridgeTarget, Recipient } from '../protocol.ts';
import { relayedBody, relayedReplies } from '../relayed.ts';
import { responsesCodec } from './codec.ts';
import { openSummary } from './compaction.ts';
import { OWN_ID_MARK } from './write-reply.ts';
import { RESPONSES_IDS } from './write-request.ts';

/** The Responses API on both sides. */
export function relayResponses(root: JsonNode, target: BridgeTarget, action = ''): Bridge {
  if (target.outputCap && !action) root.get('max_output_tokens').set(target.outputCap);
  normalizeResponses(root, target);
  fitResponses(root, target);
  mendInput(root.get('input'), target);
  return {
    path: responsesPath(target) + action,
    body: relayedBody(root, target),
    ...relayedReplies(responsesCodec, target, { annotated: true }),
  };
}

/** Mends a conversation in which another vendor, or another account, has had a turn. */
function mendInput(input: JsonNode, target: BridgeTarget): void {
  const foreign = target.foreignState || target.distrustSignatures;
  const ids = new CallIds({ ...RESPONSES_IDS, mayRepeat: true });
  for (const [index, value] of (Array.isArray(input.value) ? input.value : []).entries()) {
    const { id, type, call_id, encrypted_content } = asObject(value);
    const item = () => input.item(index);
    const ours = asText(id).includes(OWN_ID_MARK);
    ids.mend(asText(type).endsWith('_output') ? 'result' : 'call', call_id, () => item().get('call_id'));
    const summary = type === 'compaction' && openSummary(encrypted_content);
    if (summary) item().set({ role: 'user', content: summary });
    else if (type === 'reasoning' && (foreign || ours || isEnvelope(encrypted_content))) {
      item().remove();
      target.notes.drop(EARLIER_REASONING);
    } else if (id !== undefined && (ours || foreign) && type !== 'item_reference') item().get('id').remove();
  }
}

const OPENAIS_OWN = [
  'additional_tools',
  'compaction_trigger',
  'configuration_update',
  'namespace',
  'custom',
  'tool_search',
];

/** Codex's tools and items, which only OpenAI's reasoning models take as they are. */
export function needsTranslation(
  { tools, input, previous_response_id, conversation }: JsonObject,
  target: Recipient,
): boolean {
  const { provider, model, retargeted } = target;
  const takesThem = provider.vendor.hostsOpenAi
    ? !(retargeted && model.rules.efforts?.length === 0)
    : !isVendor(target);
  if (takesThem || previous_response_id || conversation) return false;
  return [...asObjects(tools), ...asObjects(input)].some(
    (each) => OPENAIS_OWN.includes(asText(each.type)) || 'external_web_access' in each,
  );
}
