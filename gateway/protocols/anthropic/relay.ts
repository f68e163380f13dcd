import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, isObject } from '../../base/json-text.ts';
import { dropField } from '../fit-params.ts';
import { withoutAttribution } from '../neutral/attribution.ts';
import type { BridgeTarget } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { messagesAddress } from './address.ts';
import { betasFor, hasWholeApi } from './betas.ts';
import { fitMessages } from './fit.ts';
import { lacksThinking, mendHistory } from './history.ts';
import { leaveThread } from './thread.ts';

/** How the client asked, beside the body. */
export interface MessagesCall {
  stream: boolean;
  betas: string[];
  version?: string | undefined;
  /** It came through InvokeModel, so it was written for Bedrock. These are its headers for Bedrock. */
  invoke?: Record<string, string>;
}

const BEDROCKS_FIELDS = [
  ...[
    'max_tokens',
    'messages',
    'system',
    'stop_sequences',
    'temperature',
    'top_p',
    'top_k',
    'tools',
    'tool_choice',
    'thinking',
  ],
  ...['metadata', 'output_config', 'safeguards', 'context_management', 'compaction'],
  ...['model', 'stream', 'fallbacks', 'anthropic_version', 'anthropic_beta'],
];

/** Messages on both sides, at any of Claude's hosts. */
export function relayMessages(root: JsonNode, target: BridgeTarget, call: MessagesCall) {
  const { family } = target.provider.vendor;
  const isAsWritten = call.invoke && family === 'bedrock';
  const betas =
    isAsWritten && !target.provider.entry.anthropicBetas
      ? call.betas
      : betasFor(call.betas, target, 'messages');
  const { path, headers, fields } = messagesAddress(target, call.stream, betas, call.version);
  if (call.invoke || fields.anthropic_version) {
    for (const name of ['anthropic_version', 'anthropic_beta', 'stream'] as const) {
      if (fields[name] === undefined) root.get(name).remove();
      else root.get(name).set(fields[name]);
    }
  }
  if (!hasWholeApi(target)) leaveThread(root, target.notes);
  if (!hasWholeApi(target) && !isAsWritten) fitToCloud(root, target, betas);
  if (family !== 'anthropic') removeAttribution(root.get('system'));

  const unsigned = lacksThinking(root, target);
  if (unsigned && asObject(root.get('thinking').value).type === 'enabled')
    dropField(root.get('thinking'), target);
  mendHistory(root, target);
  fitMessages(root, target, unsigned);
  return {
    path,
    headers: isAsWritten ? { ...headers, ...call.invoke } : headers,
    body: relayedBody(root, target, { modelInBody: fields.model !== undefined }),
  };
}

function removeAttribution(system: JsonNode): void {
  const [block] = Array.isArray(system.value) ? system.items() : [system];
  const text = block && isObject(block.value) ? block.get('text') : block;
  if (!block || typeof text?.value !== 'string') return;
  const rest = withoutAttribution(text.value);
  if (rest === '' && text.value !== '') block.remove();
  else if (rest !== text.value) text.set(rest);
}

/** Bedrock and Vertex refuse the fields of the flags that were left out. */
function fitToCloud(root: JsonNode, target: BridgeTarget, betas: string[]): void {
  const lacks = (feature: string) => !betas.some((flag) => flag.startsWith(feature));
  const edits = asObjects(asObject(root.get('context_management').value).edits);
  const onlyCompacts = !lacks('compact-') && edits.every(({ type }) => asText(type).startsWith('compact_'));
  if (lacks('context-management') && !onlyCompacts) dropField(root.get('context_management'), target);
  const hasScope = lacks('prompt-caching-scope') && root.mentions('"scope"');
  if (hasScope || (lacks('mid-conversation-system-clear-at') && root.mentions('"clear_at"'))) {
    const messages = root.get('messages').items();
    for (const message of messages)
      if (lacks('mid-conversation-system-clear-at')) dropField(message.get('clear_at'), target);
    const lists = [
      root.get('tools'),
      root.get('system'),
      ...messages.map((message) => message.get('content')),
    ];
    for (const list of hasScope ? lists.filter(({ value }) => Array.isArray(value)) : [])
      for (const block of list.items()) dropField(block.get('cache_control').get('scope'), target);
  }
  if (target.provider.vendor.family !== 'bedrock') return;
  moveWholeMark(root);
  for (const name of ['mcp_servers', 'container', 'output_format'])
    if (root.get(name).present) target.notes.dropIfAllowed(name);
  for (const name of root.names())
    if (name !== 'cache_control' && !BEDROCKS_FIELDS.includes(name)) dropField(root.get(name), target);
}

/** Bedrock has no mark for the whole request, which stands for one on its last block. */
function moveWholeMark(root: JsonNode): void {
  const mark = root.get('cache_control');
  const content = mark.present ? root.get('messages').items().at(-1)?.get('content') : undefined;
  if (typeof content?.value === 'string')
    content.set([{ type: 'text', text: content.value, cache_control: mark.value }]);
  else content?.items().at(-1)?.get('cache_control').set(mark.value);
  mark.remove();
}
