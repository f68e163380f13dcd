import type { IncomingHttpHeaders } from 'node:http';
import { header } from '../../base/headers.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, type JsonObject } from '../../base/json-text.ts';
import { chatRequest } from '../chat-request.ts';
import { countRequest } from '../count-request.ts';
import { dropField } from '../fit-params.ts';
import { messagesTools } from '../hosted-tools.ts';
import { CALL_MARK, isEnvelope, unsealId } from '../neutral/signatures.ts';
import { EARLIER_REASONING } from '../notes.ts';
import type { BridgeTarget, Endpoint } from '../protocol.ts';
import { relayedBody, relayedReplies } from '../relayed.ts';
import { InputMeter, readJsonBody, readModels, requireList } from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { messagesAddress } from './address.ts';
import { claudeCodec } from './codec.ts';
import { anthropicProtocol } from './errors.ts';
import { fitMessages } from './fit.ts';
import { readMessagesRequest } from './read-request.ts';
import { messagesWriter } from './write-reply.ts';

const GOVERNED = [
  'model',
  'models',
  'messages',
  'stream',
  'max_tokens',
  'container',
  'speed',
  'inference_geo',
];

const betasOf = (headers: IncomingHttpHeaders) =>
  (header(headers, 'anthropic-beta') ?? '')
    .split(',')
    .map((flag) => flag.trim())
    .filter(Boolean);

function readFacts(body: Buffer) {
  const root = readJsonBody(body, GOVERNED);
  const models = readModels(root);
  if (asObjects(root.get('tools').value).some(({ model }) => model !== undefined))
    root
      .get('tools')
      .fail('A tool that calls a model of its own could be neither checked nor priced. Remove it.');
  const meter = new InputMeter();
  const measure = (content: unknown, depth: number) => {
    if (depth > 2) return;
    for (const { type, source, content: inner } of asObjects(content)) {
      if (type === 'image') meter.image(asObject(source).type === 'base64' && asObject(source).data);
      else if (type === 'document' && asObject(source).type === 'content')
        measure(asObject(source).content, depth + 1);
      else if (type === 'document' && asObject(source).type === 'base64')
        meter.encoded(asObject(source).data);
      else if (type === 'tool_result') measure(inner, depth + 1);
    }
  };
  for (const message of requireList(root.get('messages'), 'Give a list of messages.'))
    measure(asObject(message).content, 0);
  const container = asText(root.get('container').value) || asText(asObject(root.get('container').value).id);
  const state = container ? [{ id: container, field: 'container', need: 'claim' as const }] : [];
  return { root, facts: { ...models, state, ...meter.measure(body) } };
}

export const messagesEndpoint: Endpoint = {
  protocol: anthropicProtocol,
  parse(body, { headers }) {
    const { root, facts } = readFacts(body);
    const stream = root.get('stream').boolean() ?? false;
    const outputCap =
      root.get('max_tokens').integer(0) ??
      root.get('max_tokens').fail('Missing. Write the most tokens to generate.');
    return chatRequest(
      {
        ...facts,
        type: 'chat_completion',
        stream,
        outputCap,
        choices: 1,
        tiers: tiersOf(undefined, root.get('speed').value, root.get('inference_geo').value),
        hostedTools: messagesTools(asObject(root.value)),
        hasTools: root.get('tools').present,
      },
      {
        wire: 'anthropic',
        root,
        capField: 'max_tokens',
        relay: (fresh, target) => ({
          ...relayedRequest(fresh, target, headers, stream),
          ...relayedReplies(claudeCodec, target),
        }),
        read: (fresh, notes) => ({
          conversation: Object.assign(readMessagesRequest(fresh, notes), { betas: betasOf(headers) }),
          writer: messagesWriter,
        }),
      },
    );
  },
};

export const countTokensEndpoint: Endpoint = {
  protocol: anthropicProtocol,
  parse(body, { headers }) {
    const { root, facts } = readFacts(body);
    return countRequest(facts, {
      wire: 'anthropic',
      ask: (target) =>
        target.provider.vendor.family === 'anthropic'
          ? { ...relayedRequest(root.fresh(), target, headers, false), path: '/messages/count_tokens' }
          : undefined,
      estimate: (input_tokens) => ({ input_tokens }),
    });
  },
};

function relayedRequest(
  root: JsonNode,
  target: BridgeTarget,
  clientHeaders: IncomingHttpHeaders,
  stream: boolean,
) {
  const asked = betasOf(clientHeaders);
  const { path, headers, betas, fields } = messagesAddress(
    target,
    stream,
    asked,
    header(clientHeaders, 'anthropic-version'),
  );
  if (fields.anthropic_version) {
    root.get('anthropic_version').set(fields.anthropic_version);
    // Its flag was left out, and the field alone would be refused.
    if (
      root.get('context_management').present &&
      !betas.some((flag) => flag.startsWith('context-management'))
    ) {
      root.get('context_management').remove();
      target.notes.drop('context_management');
    }
  }
  const unsigned = lacksThinking(root, target);
  if (unsigned && asObject(root.get('thinking').value).type === 'enabled')
    dropField(root.get('thinking'), target);
  removeOthersReasoning(root, target);
  fitMessages(root, target, unsigned);
  return {
    path,
    headers,
    body: relayedBody(root, target, {
      modelInBody: fields.model !== undefined,
    }),
  };
}

const isThought = ({ type }: JsonObject) => type === 'thinking' || type === 'redacted_thinking';
const blocksOf = (message: JsonObject) => asObjects(message.content);

const isOthers = (block: JsonObject, { distrustSignatures }: BridgeTarget) =>
  isThought(block) &&
  (distrustSignatures || !(block.signature ?? block.data) || isEnvelope(block.signature ?? block.data));

/** Whether the tool loop in progress has no thinking that Claude signed. */
function lacksThinking(root: JsonNode, target: BridgeTarget): boolean {
  const messages = asObjects(root.get('messages').value);
  const readyReply = messages.findLastIndex(
    (message) => message.role === 'user' && !blocksOf(message).some(({ type }) => type === 'tool_result'),
  );
  const round = messages.slice(readyReply + 1).flatMap(blocksOf);
  return (
    round.some(({ type }) => type === 'tool_use') &&
    !round.some((block) => isThought(block) && !isOthers(block, target))
  );
}

/** After an answer from another vendor, the conversation holds reasoning that Claude would refuse. */
function removeOthersReasoning(root: JsonNode, target: BridgeTarget): void {
  const { notes } = target;
  const isForeign = (block: JsonObject) => isOthers(block, target);
  const messages = asObjects(root.get('messages').value);
  if (!root.mentions(CALL_MARK) && !messages.some((message) => blocksOf(message).some(isForeign))) return;

  for (const message of root.get('messages').items()) {
    const blocks = Array.isArray(message.get('content').value) ? message.get('content').items() : [];
    const foreign = blocks.filter((block) => isForeign(asObject(block.value)));
    for (const block of blocks) for (const name of ['id', 'tool_use_id']) unsealId(block.get(name));
    for (const block of foreign) block.remove();
    if (foreign.length > 0) notes.drop(EARLIER_REASONING);
    if (foreign.length > 0 && foreign.length === blocks.length) message.remove();
  }
}
