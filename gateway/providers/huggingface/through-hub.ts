import { badRequest, GatewayError } from '../../base/errors.ts';
import { JsonNode } from '../../base/json-node.ts';
import type {
  Bridge,
  BridgeTarget,
  InferenceRequest,
  KeyAddress,
  MultiStepCall,
} from '../../protocols/protocol.ts';
import {
  BACKENDS,
  DEFAULT_HUB_URL,
  type HubName,
  type HubRoute,
  idPath,
  splitHubName,
  type Task,
} from './backends.ts';
import { capped } from './body-cap.ts';
import { hubBackend } from './hub-backend.ts';
import type { HubMappings, Offer } from './mappings.ts';

/** Their own endpoints refuse these, or answer them without a call. */
const NOT_SERVED = /^(translation|image_variation|rerank|count_tokens|(file|batch|video)_.*)$/;
/** Any other request type is chat. */
const TASKS: Record<string, Task> = {
  embedding: 'feature-extraction',
  speech: 'text-to-speech',
  transcription: 'automatic-speech-recognition',
  image_generation: 'text-to-image',
  image_edit: 'image-to-image',
};
const ASSISTANT_EXTRAS = ['reasoning', 'reasoning_details', 'annotations', 'audio', 'refusal'];

/** Sends a request to the backend that its model names, or that the Hub offers first. */
export function throughHub(
  request: InferenceRequest,
  target: BridgeTarget,
  key: KeyAddress,
  mappings: HubMappings,
): Bridge | MultiStepCall {
  const name = splitHubName(target.model.upstream);
  const task = TASKS[request.type] ?? 'conversational';
  // For chat, the router chooses by itself.
  if (NOT_SERVED.test(request.type) || (task === 'conversational' && !name.backend))
    return finished(request.bridge(target), undefined, target);

  const hubUrl = target.provider.entry.hubUrl ?? DEFAULT_HUB_URL;
  const planFor = ({
    backend,
    providerId,
    weightsPath,
  }: Pick<Offer, 'backend' | 'providerId'> & Partial<Offer>) => {
    const { [task]: path, headers } = BACKENDS[backend] ?? {};
    if (path === undefined) {
      const able = Object.keys(BACKENDS).filter((other) => BACKENDS[other]?.[task] !== undefined);
      throw badRequest(
        `model: Weir has no ${task} through the backend "${backend}". It has through ${able.join(', ')}.`,
        'model',
      );
    }
    const url = `${key.origin}${key.basePath.replace(/\/v1$/, '')}/${backend}`;
    const weightsUrl = weightsPath && `${hubUrl}/${name.id}/resolve/main/${weightsPath}`;
    const hub = {
      backend,
      id: name.id,
      providerId,
      url,
      path: path.replace('{model}', () => idPath(providerId)),
      headers,
      weightsUrl,
    };
    const mapped = { ...target, model: { ...target.model, upstream: providerId } };
    return finished(request.bridge({ ...mapped, backend: hubBackend(mapped, hub) }), hub, mapped);
  };

  const mappingName = { hubUrl, keyIdentity: key.identity, id: name.id };
  const asGiven = name.backend && { backend: name.backend, providerId: name.id };
  // No Hub id has three parts, so this is the backend's own.
  if (asGiven && name.id.split('/').length > 2) return planFor(asGiven);
  // What it would refuse is refused before the Hub is asked.
  if (asGiven && !mappings.has(mappingName)) planFor(asGiven);
  return {
    async prepare(steps) {
      const offers = await mappings.offers(mappingName, steps.ask);
      const own = name.backend === 'fal-ai' && name.id.startsWith('fal-ai/') && offers.length === 0;
      const plan = planFor(own && asGiven ? asGiven : choose(offers, name, task));
      return 'prepare' in plan ? plan.prepare(steps) : plan;
    },
    forget: () => mappings.forget(mappingName),
  };
}

function choose(offers: Offer[], { backend, id }: HubName, task: Task): Offer {
  const fitting = offers.filter(
    (offer) => offer.task === task || (task === 'feature-extraction' && offer.task === 'sentence-similarity'),
  );
  const chosen = fitting.find((offer) =>
    backend ? offer.backend === backend : offer.live && BACKENDS[offer.backend]?.[task] !== undefined,
  );
  if (chosen) return chosen;
  const offered = offers.map((offer) => `${offer.task} at ${offer.backend}`).join(', ') || 'nothing';
  const message = `model: The Hub has no ${task} for "${id}"${backend ? ` at ${backend}` : ''}. It offers ${offered}.`;
  throw new GatewayError(404, 'not_found_error', message, { param: 'model' });
}

/** Gives a call in OpenAI's shape the backend's address and ways. */
function finished(
  plan: Bridge | MultiStepCall,
  hub: HubRoute | undefined,
  target: BridgeTarget,
): Bridge | MultiStepCall {
  if ('prepare' in plan || plan.local) return plan;
  const bodies = [plan.body].flat().map(capped);
  const body = plan.path === '/chat/completions' ? chatBody(String(bodies[0]), hub, target) : plan.body;
  return hub?.path ? { ...plan, body, path: hub.url + hub.path, headers: hub.headers } : { ...plan, body };
}

function chatBody(text: string, hub: HubRoute | undefined, { notes }: BridgeTarget): string {
  const root = JsonNode.parse(text);
  for (const message of root.get('messages').items()) {
    for (const field of message.get('role').value === 'assistant'
      ? ASSISTANT_EXTRAS.map((name) => message.get(name))
      : []) {
      if (field.present && JSON.stringify(field.value) !== '[]') notes.drop(field.path);
      field.remove();
    }
  }
  const format = root.get('response_format');
  const schema =
    format.get('type').value === 'json_schema' ? format.get('json_schema').get('schema') : undefined;
  if (!schema?.present) return root.toText();
  if (hub?.backend === 'nebius') root.get('guided_json').setJson(schema.toText());
  if (hub?.backend === 'together') format.setJson(`{"type":"json_schema","schema":${schema.toText()}}`);
  const strict = format.get('json_schema').get('strict');
  if (hub?.backend === 'sambanova') {
    if (strict.value) notes.change(strict.path);
    strict.set(false);
  }
  return root.toText();
}
