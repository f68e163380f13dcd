import type { IncomingHttpHeaders } from 'node:http';
import { header } from '../../base/headers.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { chatRequest } from '../chat-request.ts';
import { countRequest } from '../count-request.ts';
import { invokeChunk } from '../frames/invoke-chunks.ts';
import { sseEvent } from '../frames/sse.ts';
import { messagesTools } from '../hosted-tools.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import type { TranslationNotes } from '../notes.ts';
import type { Endpoint, InferenceRequest } from '../protocol.ts';
import { relayedReplies } from '../relayed.ts';
import { readJsonBody, readModels, requireList } from '../request-body.ts';
import type { Tiers } from '../usage.ts';
import { tiersOf } from '../usage.ts';
import { hasWholeApi } from './betas.ts';
import { messagesCodec } from './codec.ts';
import { anthropicProtocol } from './errors.ts';
import { readMessagesRequest } from './read-request.ts';
import type { MessagesCall } from './relay.ts';
import { relayMessages } from './relay.ts';
import { claudeThinkingIn } from './thinking.ts';
import { threadRefs } from './thread.ts';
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
  'thread',
];

export const betasOf = (headers: IncomingHttpHeaders) =>
  (header(headers, 'anthropic-beta') ?? '')
    .split(',')
    .map((flag) => flag.trim())
    .filter(Boolean);

export function readFacts(body: Buffer, model?: string) {
  const root = readJsonBody(body, GOVERNED);
  const models = readModels(root, model);
  if (asObjects(root.get('tools').value).some(({ model }) => model !== undefined))
    root
      .get('tools')
      .fail('A tool that calls a model of its own could be neither checked nor priced. Remove it.');
  const meter = new InputMeter();
  const measure = (content: unknown, depth: number) => {
    if (depth > 2) return;
    for (const { type, source, content: inner } of asObjects(content)) {
      const from = asObject(source);
      if (from.type === 'content') measure(from.content, depth + 1);
      else if (from.type === 'base64') meter.data(from.data, asText(from.media_type));
      else if (from.type === 'url') meter.url(from.url, type === 'image' ? type : 'document');
      else if (from.type === 'file') meter.link(type === 'image');
      else if (type === 'web_fetch_tool_result') measure([asObject(inner).content], depth + 1);
      else if (type === 'tool_result') measure(inner, depth + 1);
    }
  };
  for (const [turn, message] of requireList(root.get('messages'), 'Give a list of messages.').entries()) {
    meter.turn = turn;
    measure(asObject(message).content, 0);
  }
  const named = findNamed(root, { known: threadRefs(root), hasOutsideFiles: true });
  return { root, facts: { ...models, ...named, ...meter.measure(body) } };
}

/** What a Messages request can have that Converse cannot carry, beside fields of its own. */
const BEYOND_CONVERSE = [
  '"citations"',
  '"server_tool_use"',
  '"compaction"',
  '"defer_loading"',
  '"search_result"',
];
const CONVERSE_FIELDS = [
  ...[
    'model',
    'fallbacks',
    'stream',
    'max_tokens',
    'messages',
    'system',
    'stop_sequences',
    'temperature',
    'top_p',
    'top_k',
  ],
  ...[
    'tools',
    'tool_choice',
    'thinking',
    'metadata',
    'output_config',
    'output_format',
    'cache_control',
    'thread',
  ],
];

const fitsConverse = (root: JsonNode) =>
  root.names().every((name) => CONVERSE_FIELDS.includes(name)) &&
  asObjects(root.get('tools').value).every(({ type }) => (type ?? 'custom') === 'custom') &&
  !asObject(root.get('tool_choice').value).disable_parallel_tool_use &&
  !BEYOND_CONVERSE.some((mark) => root.mentions(mark));

export function messagesRequest(
  { root, facts }: ReturnType<typeof readFacts>,
  call: MessagesCall,
  tiers?: Tiers,
): InferenceRequest {
  const outputCap =
    root.get('max_tokens').integer(0) ??
    root.get('max_tokens').fail('Missing. Write the most tokens to generate.');
  const { betas, invoke, stream } = call;
  const frame = invoke && invokeChunk;
  const [hasGuardrail, issuesId] = [
    invoke?.['x-amzn-bedrock-guardrailidentifier'] !== undefined,
    root.get('thread').present,
  ];
  const refuseGuardrail = (notes: TranslationNotes) =>
    hasGuardrail && notes.refuse('guardrailIdentifier', 'this, which only Claude on Bedrock has here');
  return chatRequest(
    {
      ...facts,
      type: 'chat_completion',
      stream,
      outputCap,
      choices: 1,
      tiers: tiers ?? tiersOf(undefined, root.get('speed').value, root.get('inference_geo').value),
      hostedTools: messagesTools(asObject(root.value)),
      hasTools: root.get('tools').present,
    },
    {
      wire: 'anthropic',
      root,
      capField: 'max_tokens',
      ...claudeThinkingIn(asObject(root.value)),
      needsMessages: () => invoke !== undefined || betas.length > 0 || !fitsConverse(root),
      relay(fresh, target) {
        if (target.provider.vendor.family !== 'bedrock') refuseGuardrail(target.notes);
        return {
          ...relayMessages(fresh, target, call),
          ...relayedReplies(messagesCodec(target), target, {
            frame,
            issuesId: issuesId && hasWholeApi(target),
          }),
        };
      },
      read(fresh, notes) {
        refuseGuardrail(notes);
        return {
          conversation: Object.assign(readMessagesRequest(fresh, notes), { betas }),
          writer: messagesWriter(frame ?? sseEvent),
        };
      },
    },
  );
}

const callOf = (headers: IncomingHttpHeaders, stream: boolean): MessagesCall => ({
  stream,
  betas: betasOf(headers),
  version: header(headers, 'anthropic-version'),
});

export const messagesEndpoint: Endpoint = {
  protocol: anthropicProtocol,
  parse(body, { headers }) {
    const read = readFacts(body);
    return messagesRequest(read, callOf(headers, read.root.get('stream').boolean() ?? false));
  },
};

export const countTokensEndpoint: Endpoint = {
  protocol: anthropicProtocol,
  parse(body, { headers }) {
    const { root, facts } = readFacts(body);
    return countRequest(facts, {
      wire: 'anthropic',
      ask: (target) =>
        hasWholeApi(target)
          ? { ...relayMessages(root.fresh(), target, callOf(headers, false)), path: '/messages/count_tokens' }
          : undefined,
      estimate: (input_tokens) => ({ input_tokens }),
    });
  },
};
