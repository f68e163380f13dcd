import { badRequest } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObjects } from '../../base/json-text.ts';
import type { Form, Part, Upload } from '../../base/uploads/form.ts';
import { uploadsIn } from '../../base/uploads/form.ts';
import { imageFormat } from '../../base/uploads/formats.ts';
import { dataUrlOf, type FilePayload } from '../../base/uploads/payload.ts';
import { findNamed, findNamedInForm } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type {
  Bridge,
  BridgeTarget,
  Endpoint,
  FormEndpoint,
  InferenceRequest,
  MultiStepCall,
} from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { readJsonBody, readModels, requireApi, shortText } from '../request-body.ts';
import { BYTES_PER_TOKEN, NO_USAGE } from '../usage.ts';
import { annotatedReply, replyLacks } from '../whole-reply.ts';
import { fileOf, fileRefsIn, filesOf, formFields, relayedForm } from './form-fields.ts';
import { ImageStream } from './image-stream.ts';
import { readMediaUsage } from './usage.ts';

const GOVERNED = [
  'model',
  'n',
  'size',
  'quality',
  'resolution',
  'stream',
  'frame_count',
  'partial_images',
  'svg',
  'output_format',
];
const PATHS = {
  image_generation: '/images/generations',
  image_edit: '/images/edits',
  image_variation: '/images/variations',
};
/** gpt-image-1 takes up to 6,240 tokens for 1.6 megapixels, and as many again for an input of high fidelity. */
const TOKENS = {
  input: { bound: 10_000, estimate: 1000 },
  perMegapixel: { bound: 8000, estimate: 4000 },
  partial: 100,
};
const MAX_INLINED_BYTES = 32 * 1024 * 1024;

type Operation = keyof typeof PATHS;
type Calling = (
  target: BridgeTarget,
  back: Pick<Bridge, 'path' | 'readReply' | 'openStream'>,
) => Bridge | MultiStepCall;

export const imageGenerationEndpoint = (deployment?: string): Endpoint => ({
  protocol: openAiProtocol,
  parse: (body) => fromJson('image_generation', body, deployment),
});

export const imageEditEndpoint = (deployment?: string): FormEndpoint => ({
  protocol: openAiProtocol,
  parse: (body) => fromJson('image_edit', body, deployment),
  bytesRead: (form) =>
    Math.min(
      MAX_INLINED_BYTES,
      uploadsIn(form).reduce((sum, { length }) => sum + length, 0),
    ),
  parseForm(form) {
    const root = formFields(form, GOVERNED);
    const images = filesOf(form, 'image').map((file) => labelled(file, 'image'));
    const mask = form.some(([name]) => name === 'mask') ? [labelled(fileOf(form, 'mask'), 'mask')] : [];
    // dall-e-2 refuses a list, even of one.
    const listed = images.length > 1 || form.some(([name]) => name === 'image[]');
    const files = [
      ...images.map((image): Part => [listed ? 'image[]' : 'image', image]),
      ...mask.map((file): Part => ['mask', file]),
    ];
    const state = fileRefsIn(form);
    const request = imageRequest(
      'image_edit',
      root,
      deployment,
      files.length + state.length,
      (target, back) => {
        const { backend, provider, model, notes } = target;
        if (mask.length > 0 && (backend || provider.entry.type === 'xai')) notes.refuse('mask', 'a mask');
        if (backend) return backend.images(root.fresh(), images);
        if (provider.entry.type === 'xai') return inlined(root.fresh(), images, target, back);
        return { ...back, body: relayedForm(form, [['model', model.upstream], ...files]) };
      },
    );
    return { ...request, ...findNamedInForm(form, state) };
  },
});

export const imageVariationEndpoint = (deployment?: string): FormEndpoint => ({
  protocol: openAiProtocol,
  parseForm(form: Form) {
    const [first, ...others] = filesOf(form, 'image');
    const image = imageFormat(first.head)
      ? labelled(first, 'image')
      : { ...first, type: 'image/png', filename: 'image.png' };
    const request = imageRequest(
      'image_variation',
      formFields(form, GOVERNED),
      deployment,
      1,
      ({ provider, model, notes }, back) => {
        if (['huggingface', 'xai', 'together', 'nebius'].includes(provider.entry.type))
          throw badRequest(`model: Provider "${provider.name}" makes no variations of an image.`, 'model');
        if (others.length > 0) notes.drop('image[]');
        return {
          ...back,
          body: relayedForm(form, [
            ['model', model.upstream],
            ['image', image],
          ]),
        };
      },
    );
    return { ...request, ...findNamedInForm(form) };
  },
});

function labelled(file: Upload, field: string): FilePayload {
  const format = imageFormat(file.head);
  if (!format) throw badRequest(`${field}: This is not a PNG, JPEG or WebP image.`, field);
  return { ...file, type: format.type, filename: `${field}.${format.extension}` };
}

function fromJson(type: Operation, body: Buffer, deployment: string | undefined): InferenceRequest {
  const root = readJsonBody(body, GOVERNED);
  const inputs = ['images', 'image', 'mask'].flatMap((name) => root.get(name).value ?? []);
  if (type === 'image_edit' && inputs.length === 0)
    root.get('images').fail('Missing. List the images, or send them in a form.');
  const request = imageRequest(type, root, deployment, inputs.length, (target, back) => {
    if (!target.backend) return { ...back, body: relayedBody(root.fresh(), target) };
    if (type === 'image_edit') target.notes.refuse('images', 'images in JSON. Send them in a form');
    return target.backend.images(root.fresh(), []);
  });
  return { ...request, ...findNamed(root) };
}

function imageRequest(
  type: Operation,
  root: JsonNode,
  deployment: string | undefined,
  inputImages: number,
  calling: Calling,
): InferenceRequest {
  const models = readModels(root, deployment);
  const prompt =
    type === 'image_variation'
      ? ''
      : root.get('prompt').requiredText() || root.get('prompt').fail('Describe the image.');
  root.get('response_format').oneOf(['url', 'b64_json']);
  root.get('output_compression').integer(0, 100);
  const vector =
    root.get('output_format').value === 'svg' ? 'output_format' : root.names().find((name) => name === 'svg');
  if (vector)
    root.get(vector).fail('An SVG is written by a second model, which Weir could not check or price.');

  const images = root.get('n').integer(1, 10) ?? 1;
  const [size, quality] = [
    shortText(root.get('size')),
    shortText(root.get('quality')) ?? shortText(root.get('resolution')),
  ];
  const [, width = 2048, height = 2048] = /^(\d{1,5})x(\d{1,5})$/.exec(size ?? '') ?? [];
  const megapixels = Math.max(1, (Number(width) * Number(height)) / 1e6);
  const effort =
    (quality === 'xhigh' || quality === 'max' ? 4 : 1) * (root.get('frame_count').integer(1, 1000) ?? 1);
  const partials = (root.get('partial_images').integer(0, 3) ?? 0) * TOKENS.partial;
  const bytes = Buffer.byteLength(prompt);
  const inputTokens = Math.ceil(bytes / BYTES_PER_TOKEN) + inputImages * TOKENS.input.estimate;
  const outputTokens = images * effort * TOKENS.perMegapixel.estimate;
  const readReply = (text: string) =>
    annotatedReply(text, (json) => {
      if (asObjects(json.data).length === 0) throw replyLacks(json, 'images');
      return { usage: readMediaUsage(json.usage, { images: asObjects(json.data).length, inputImages }) };
    });
  return {
    type,
    ...models,
    stream: (type !== 'image_variation' && root.get('stream').boolean()) ?? false,
    outputCap: Math.ceil(megapixels * effort * TOKENS.perMegapixel.bound) + partials,
    choices: images,
    hasAudio: false,
    input: { bound: (bytes + 100 + inputImages * TOKENS.input.bound) * images, estimate: inputTokens },
    units: { images, inputImages: inputImages || undefined },
    priceVariant: { size, quality },
    assumed: { ...NO_USAGE, images, inputImages, inputTokens, outputTokens, outputImageTokens: outputTokens },
    bridge(target) {
      requireApi(target, 'images');
      return calling(target, {
        path: PATHS[type],
        readReply,
        openStream: (extraFields) => new ImageStream(extraFields, inputImages),
      });
    },
  };
}

/** xAI takes the images to edit only in JSON. */
function inlined(
  root: JsonNode,
  files: FilePayload[],
  target: BridgeTarget,
  back: Parameters<Calling>[1],
): MultiStepCall {
  if (files.reduce((sum, { length }) => sum + length, 0) > MAX_INLINED_BYTES)
    target.notes.refuse('image', 'more than 32 MB of images');
  return {
    async prepare() {
      const images = await Promise.all(
        files.map(async (file) => ({ type: 'image_url', url: await dataUrlOf(file) })),
      );
      root.get('images').set(images);
      return { ...back, body: relayedBody(root, target) };
    },
  };
}
