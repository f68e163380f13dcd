import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, type JsonObject } from '../../base/json-text.ts';
import { isCodex } from '../agents.ts';
import { chatRequest } from '../chat-request.ts';
import { countRequest } from '../count-request.ts';
import { sseEvent } from '../frames/sse.ts';
import { responsesTools } from '../hosted-tools.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { isEnvelope } from '../neutral/signatures.ts';
import { errorObject, openAiProtocol } from '../openai/errors.ts';
import type { ClientProtocol, Endpoint, RequestContext, StateRef } from '../protocol.ts';
import { readJsonBody, readModels, shortText } from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { askForSummary, compactWriter, TriggeredCompactionWriter } from './compaction.ts';
import { readResponsesRequest } from './read-request.ts';
import { needsTranslation, relayResponses } from './relay.ts';
import { OWN_ID_MARK, ResponsesWriter } from './write-reply.ts';

const GOVERNED = [
  'model',
  'models',
  'input',
  'stream',
  'max_output_tokens',
  'service_tier',
  'background',
  'previous_response_id',
  'conversation',
];

const responsesProtocol: ClientProtocol = {
  ...openAiProtocol,
  /** The SDKs throw on the first event, and Codex looks for the second. */
  errorEvent(failure, extraFields = '{}') {
    const error = errorObject(failure);
    const response = {
      object: 'response',
      status: 'failed',
      output: [],
      error: { code: error.code ?? error.type, message: error.message },
    };
    const first = JSON.stringify({ type: 'error', ...response.error, param: null, error });
    return (
      sseEvent(`${first.slice(0, -1)},"extra_fields":${extraFields}}`, 'error') +
      sseEvent(JSON.stringify({ type: 'response.failed', response }), 'response.failed')
    );
  },
};

function readFacts(body: Buffer, deployment: string | undefined) {
  const root = readJsonBody(body, GOVERNED);
  const models = readModels(root, deployment);
  const input = root.get('input');
  if (input.present && typeof input.value !== 'string' && !Array.isArray(input.value))
    input.fail('Write a string, or a list of items.');
  if (
    !input.present &&
    !['previous_response_id', 'conversation', 'prompt'].some((name) => root.get(name).present)
  )
    input.fail('Missing. Write a string, or a list of items.');
  if (root.get('background').boolean())
    root
      .get('background')
      .fail('A response that is made in the background could not be charged. Stream it instead.');

  const meter = new InputMeter();
  for (const [turn, item] of (Array.isArray(input.value) ? input.value : []).entries()) {
    meter.turn = turn;
    for (const part of asObjects([asObject(item).content, asObject(item).output].flat())) {
      const place = part.type === 'input_image' || part.type === 'computer_screenshot' ? 'image' : 'document';
      meter.url(part.image_url ?? part.file_data ?? part.file_url ?? part.video_url, place);
      meter.data(asObject(part.input_audio).data, 'audio');
      meter.file(part.file_id, 'input', place);
    }
  }
  meter.turn = -1;
  if (root.get('prompt').present) meter.link(false);
  const named = findNamed(root, { known: [...stateRefs(root), ...meter.files] });
  return { root, facts: { ...models, ...named, ...meter.measure(body) } };
}

function responsesRequest(
  { root, facts }: ReturnType<typeof readFacts>,
  { headers }: RequestContext,
  compacts: boolean,
) {
  const request = asObject(root.value);
  const more = {
    type: 'responses',
    stream: !compacts && (root.get('stream').boolean() ?? false),
    outputCap: compacts ? undefined : root.get('max_output_tokens').integer(1),
    takesNoCap: compacts,
    choices: 1,
    tiers: tiersOf(shortText(root.get('service_tier'))),
    hostedTools: compacts ? undefined : responsesTools(request, isCodex(headers)),
    hasTools:
      root.get('tools').present || asObjects(request.input).some(({ type }) => type === 'additional_tools'),
  };
  return chatRequest(
    { ...facts, ...more },
    {
      wire: 'responses',
      root,
      capField: 'max_output_tokens',
      effort: asObject(request.reasoning).effort,
      needsTranslation: (target) =>
        (compacts && !target.provider.vendor.hostsOpenAi) || needsTranslation(request, target),
      relay: (fresh, target) => relayResponses(fresh, target, compacts ? '/compact' : ''),
      read(fresh, notes) {
        const { conversation, origins } = readResponsesRequest(fresh, notes, isCodex(headers));
        const isTriggered = asObjects(request.input).at(-1)?.type === 'compaction_trigger';
        if (compacts || isTriggered) askForSummary(conversation);
        const Writer = isTriggered ? TriggeredCompactionWriter : ResponsesWriter;
        return { conversation, writer: compacts ? compactWriter(request) : new Writer(request, origins) };
      },
    },
  );
}

export const responsesEndpoint = (deployment?: string): Endpoint => ({
  protocol: responsesProtocol,
  parse: (body, context) => responsesRequest(readFacts(body, deployment), context, false),
});

export const compactEndpoint: Endpoint = {
  protocol: openAiProtocol,
  parse: (body, context) => responsesRequest(readFacts(body, undefined), context, true),
};

export const inputTokensEndpoint: Endpoint = {
  protocol: openAiProtocol,
  parse(body) {
    const { root, facts } = readFacts(body, undefined);
    return countRequest(facts, {
      wire: 'responses',
      ask: (target) =>
        target.provider.entry.type === 'openai'
          ? { path: '/responses/input_tokens', body: relayResponses(root.fresh(), target).body }
          : undefined,
      estimate: (input_tokens) => ({ object: 'response.input_tokens', input_tokens }),
    });
  },
};

function stateRefs(root: JsonNode): StateRef[] {
  const { value: conversation } = root.get('conversation');
  const items = asObjects(root.get('input').value);
  const refs: StateRef[] = [
    {
      id: root.get('previous_response_id').text() ?? '',
      field: 'previous_response_id',
      kind: 'response',
      need: 'own',
      isRead: true,
    },
    {
      id: asText(conversation) || asText(asObject(conversation).id),
      field: 'conversation',
      kind: 'conversation',
      need: 'claim',
      isRead: true,
    },
    ...items.flatMap(itemRefs),
  ];
  return refs.filter(({ id }) => id);
}

/** The provider may look up any item by its id, but only a bare reference cannot do without that. */
function itemRefs({ id, type, role, encrypted_content }: JsonObject): StateRef[] {
  if ((type ?? (role ? 'message' : 'item_reference')) === 'item_reference')
    return [{ id: asText(id), field: 'input', kind: 'item', need: 'own', isRead: true }];
  const isLookedUp =
    (type === 'reasoning' && !encrypted_content) ||
    /^(web_search|file_search|image_generation)_call$/.test(asText(type));
  return [id, encrypted_content]
    .map(asText)
    .filter((name) => !name.includes(OWN_ID_MARK) && !isEnvelope(name))
    .map((name) => ({
      id: name,
      field: 'input',
      kind: 'item',
      need: type === 'compaction' ? 'follow' : 'prefer',
      isRead: name === id && isLookedUp,
    }));
}
