import { badRequest } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asDigits, asObject, asText } from '../../base/json-text.ts';
import { type Form, MAX_FORM_FIELDS, type Part } from '../../base/uploads/form.ts';
import { imageFormat } from '../../base/uploads/formats.ts';
import { bytesPayload, type Payload, readDataUrl } from '../../base/uploads/payload.ts';
import { bodyUser } from '../body-user.ts';
import { fileOf, fileRefsIn, formFields, relayedForm } from '../media/form-fields.ts';
import { findNamed, findNamedInForm, type Named } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { BridgeTarget, Call, FormEndpoint, InferenceRequest } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { readJsonBody, readModels, requireApi, shortText } from '../request-body.ts';
import { NO_USAGE } from '../usage.ts';
import { NO_INFERENCE, storedObjectRef, storedObjectReply } from './shared.ts';

const GOVERNED = ['model', 'seconds', 'size', 'n'];
const DEFAULT_SECONDS = 4;
const REFERENCE = 'input_reference';

function videoRequest(
  type: string,
  seconds: number,
  size: string | undefined,
  call: (target: BridgeTarget) => Call,
): InferenceRequest {
  return {
    ...NO_INFERENCE,
    type,
    creates: 'video',
    units: { seconds },
    priceVariant: { size },
    assumed: { ...NO_USAGE, seconds },
    bridge(target) {
      requireApi(target, 'videos');
      return { ...call(target), readReply: (text) => storedObjectReply('video', text) };
    },
  };
}

function generation(
  root: JsonNode,
  named: Named,
  body: (target: BridgeTarget) => Call['body'],
): InferenceRequest {
  const models = readModels(root);
  root.get('prompt').requiredText();
  root.get('n').integer(1, 1);
  const given = root.get('seconds');
  const seconds = given.present ? Number(/^\d{1,4}$/.exec(asDigits(given.value))?.[0]) : DEFAULT_SECONDS;
  if (!(seconds > 0)) given.fail('Write a whole number of seconds, such as "4".');
  const request = videoRequest('video_generation', seconds, shortText(root.get('size')), (target) => ({
    path: '/videos',
    body: body(target),
  }));
  return { ...request, ...models, ...named };
}

function reference(head: Buffer, payload: Payload): Part {
  const format = imageFormat(head);
  if (!format) throw badRequest(`${REFERENCE}: This is not a PNG, JPEG or WebP image.`, REFERENCE);
  return [REFERENCE, { ...payload, type: format.type, filename: `reference.${format.extension}` }];
}

function referenceFromUrl(url: string): Part {
  const { bytes } = readDataUrl(url) ?? {};
  if (!bytes) throw badRequest(`${REFERENCE}: Write a base64 data URL, or attach a file.`, REFERENCE);
  return reference(bytes, bytesPayload(bytes, ''));
}

function referenceIn(form: Form): Part[] {
  const [, value] = form.find(([name]) => name === REFERENCE) ?? [];
  if (value === undefined) return [];
  return [
    typeof value === 'string' ? referenceFromUrl(value) : reference(value.head, fileOf(form, REFERENCE)),
  ];
}

function fromForm(form: Form): InferenceRequest {
  const root = formFields(form, GOVERNED);
  const image = referenceIn(form);
  return generation(root, findNamedInForm(form, fileRefsIn(form)), ({ model }) =>
    relayedForm(form, [['model', model.upstream], ...image]),
  );
}

/** An image has to go as a file. The fields are then checked as the form that the provider gets. */
const asForm = (json: unknown): Form =>
  Object.entries(asObject(json)).flatMap(([name, field]) =>
    (name === 'fallbacks' ? [field].flat() : [field])
      .filter((value) => value !== null)
      .map((value) => [name, typeof value === 'string' ? value : JSON.stringify(value)] as const),
  );

export const videoEndpoint: FormEndpoint = {
  protocol: openAiProtocol,
  parseForm: fromForm,
  parse(body) {
    const root = readJsonBody(body, [...GOVERNED, REFERENCE]);
    const { value } = root.get(REFERENCE);
    if (typeof value === 'string') {
      const form = asForm(root.value);
      if (form.length > MAX_FORM_FIELDS) throw badRequest(`Send at most ${MAX_FORM_FIELDS} fields.`);
      return fromForm(form);
    }
    return generation(root, findNamed(root), (target) => {
      const fresh = root.fresh();
      if (fresh.get('seconds').present) fresh.get('seconds').set(String(fresh.get('seconds').value));
      return relayedBody(fresh, target);
    });
  },
};

/** A remix has the model, length and size of its source, so nothing but the prompt goes on. */
export function remixEndpoint(id: string): FormEndpoint {
  function remix(root: JsonNode): InferenceRequest {
    const body = JSON.stringify({ prompt: root.get('prompt').requiredText() });
    const unread = root.unread();
    const call = ({ notes }: BridgeTarget) => {
      for (const { path } of unread) notes.drop(path);
      return { path: `/videos/${encodeURIComponent(id)}/remix`, body };
    };
    const like = (source: Record<string, unknown>) =>
      videoRequest(
        'video_remix',
        Number(asDigits(source.seconds)) || DEFAULT_SECONDS,
        asText(source.size) || undefined,
        call,
      );
    return {
      ...like({}),
      user: bodyUser(root),
      state: [storedObjectRef('video', id)],
      withStoredObject: ({ object }) => like(object),
    };
  }
  return {
    protocol: openAiProtocol,
    parse: (body) => remix(readJsonBody(body, [])),
    parseForm: (form) => remix(formFields(form, [])),
  };
}
