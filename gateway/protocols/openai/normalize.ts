import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, isObject } from '../../base/json-text.ts';
import { dropField } from '../fit-params.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget } from '../protocol.ts';
import { isVendor } from './models.ts';

/**
 * Edits to a relayed body that its provider would otherwise refuse. Each is reported. A server of the
 * user's own gets none of them, since nothing says what it takes.
 */

export const MIN_OUTPUT_TOKENS = 16;
export const MAX_USER_LENGTH = 64;
const OPENAIS_OWN = ['store', 'service_tier', 'prompt_cache_key'];
/** Anthropic's, which clients that serve both vendors send along. */
const FOREIGN_TOOL = /^(web_fetch|memory)$|_20\d{6}$/;

const objectsIn = (list: JsonNode) =>
  Array.isArray(list.value) ? list.items().filter(({ value }) => isObject(value)) : [];

function change(field: JsonNode, value: unknown, { notes }: BridgeTarget): void {
  notes.change(field.path);
  field.set(value);
}

export function normalizeUser(root: JsonNode, target: BridgeTarget): void {
  if (isVendor(target) && asText(root.get('user').value).length > MAX_USER_LENGTH)
    dropField(root.get('user'), target);
}

function raiseCap(cap: JsonNode, target: BridgeTarget): void {
  if (!target.outputCap && typeof cap.value === 'number' && cap.value < MIN_OUTPUT_TOKENS)
    change(cap, MIN_OUTPUT_TOKENS, target);
}

function dropCacheMarks(root: JsonNode, turns: string, target: BridgeTarget): void {
  if (target.provider.vendor.cacheControl || !root.mentions('"cache_control"')) return;
  const messages = objectsIn(root.get(turns));
  const holders = [
    root,
    ...messages,
    ...messages.flatMap((message) => objectsIn(message.get('content'))),
    ...objectsIn(root.get('tools')),
  ];
  for (const holder of holders) dropField(holder.get('cache_control'), target);
}

export function normalizeChat(root: JsonNode, target: BridgeTarget): void {
  if (!isVendor(target)) return;
  const { hostsOpenAi, takes = [], reasoningField } = target.provider.vendor;
  dropCacheMarks(root, 'messages', target);
  if (hostsOpenAi) raiseCap(root.get('max_completion_tokens'), target);
  else for (const name of OPENAIS_OWN) if (!takes.includes(name)) dropField(root.get(name), target);
  // OpenRouter has a `reasoning` object of its own. The others have only the effort.
  if (reasoningField === 'reasoning_details') return;
  const [reasoning, effort] = [root.get('reasoning'), root.get('reasoning_effort')];
  const nested = asText(asObject(reasoning.value).effort);
  if (isObject(reasoning.value)) {
    for (const name of reasoning.names()) if (name !== 'effort') target.notes.drop(`reasoning.${name}`);
    reasoning.remove();
  }
  const asked = effort.value ?? nested;
  if (asked === 'minimal' && !hostsOpenAi) change(effort, 'low', target);
  else if (nested && !effort.present) effort.set(nested);
}

export function normalizeResponses(root: JsonNode, target: BridgeTarget): void {
  raiseCap(root.get('max_output_tokens'), target);
  if (!isVendor(target)) return;
  normalizeUser(root, target);
  dropCacheMarks(root, 'input', target);
  if (isObject(root.get('reasoning').value)) dropField(root.get('reasoning').get('max_tokens'), target);
  for (const tool of objectsIn(root.get('tools')))
    if (FOREIGN_TOOL.test(asText(tool.get('type').value))) dropField(tool, target);
  for (const [index, { type, action }] of (Array.isArray(root.get('input').value)
    ? (root.get('input').value as unknown[])
    : []
  )
    .map(asObject)
    .entries()) {
    if (type === 'reasoning') normalizeReasoning(root.get('input').item(index), target);
    else if (type === 'computer_call' && ['zoom', 'region'].includes(asText(asObject(action).type)))
      change(root.get('input').item(index).get('action'), { type: 'screenshot' }, target);
  }
}

/** gpt-oss reads reasoning from `content`, and OpenAI's other models refuse it there. */
function normalizeReasoning(item: JsonNode, target: BridgeTarget): void {
  const [summary, content] = [asObjects(item.get('summary').value), asObjects(item.get('content').value)];
  if (target.model.rules.reasoningAsContent) {
    if (content.length > 0 || summary.length === 0) return;
    change(
      item.get('content'),
      summary.map(({ text }) => ({ type: 'reasoning_text', text })),
      target,
    );
    item.get('summary').set([]);
  } else if (
    target.provider.vendor.hostsOpenAi &&
    content.length > 0 &&
    summary.length === 0 &&
    !item.get('encrypted_content').present
  ) {
    item.remove();
    target.notes.drop(EARLIER_REASONING);
  }
}
