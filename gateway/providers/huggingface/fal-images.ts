import { badReply } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, type JsonObject } from '../../base/json-text.ts';
import { dataUrlOf, type Payload, readDataUrl } from '../../base/uploads/payload.ts';
import type { Frame } from '../../protocols/frames/frames.ts';
import { mediaEvent } from '../../protocols/media/event-relay.ts';
import { ImageStream } from '../../protocols/media/image-stream.ts';
import type { BridgeTarget, ExtraFields, MultiStepCall, Steps } from '../../protocols/protocol.ts';
import { readyReply } from '../../protocols/whole-reply.ts';
import { type HubRoute, idPath } from './backends.ts';
import { checkInlined } from './body-cap.ts';
import { imagesReply, sizeOf } from './image-shapes.ts';
import { askJson, downloadOf, dropUnread, jsonCall, POLL_MS, pickFields } from './shared.ts';

const QUEUE = '?_subdomain=queue';
const KEPT = [
  'prompt',
  'negative_prompt',
  'seed',
  'num_inference_steps',
  'guidance_scale',
  'acceleration',
  'enable_prompt_expansion',
];
const TAKES_LIST = ['fal-ai/flux-2/edit', 'fal-ai/flux-2-pro/edit'];
const TAKES_ONE = ['fal-ai/flux-pro/kontext', 'fal-ai/flux/dev/image-to-image'];

export function falImages(
  root: JsonNode,
  inputs: readonly Payload[],
  { notes }: BridgeTarget,
  hub: HubRoute,
): MultiStepCall {
  const { providerId, weightsUrl } = hub;
  const wantsBytes = root.get('response_format').value === 'b64_json';
  const parameters = {
    ...pickFields(root, ...KEPT),
    num_images: root.get('n').integer(1),
    image_size: sizeOf(root),
    output_format: root.get('output_format').text()?.replace('jpg', 'jpeg'),
    sync_mode: wantsBytes || undefined,
    enable_safety_checker:
      root.get('enable_safety_checker').boolean() ??
      (root.get('moderation').value === 'low' ? false : undefined),
    loras: weightsUrl && [{ path: weightsUrl, scale: 1 }],
    model_name:
      weightsUrl && providerId === 'fal-ai/lora' ? 'stabilityai/stable-diffusion-xl-base-1.0' : undefined,
  };
  // Where it is not known which field the model reads, one image goes in both.
  const listed =
    root.get('use_image_urls').boolean() ??
    (TAKES_LIST.includes(providerId) ||
      (TAKES_ONE.includes(providerId) ? false : inputs.length > 1 || undefined));
  if (listed === false && inputs.length > 1) notes.refuse('image', 'more than one image');
  checkInlined(inputs, listed === undefined ? 2 : 1);
  const streamed = root.get('stream').value === true;
  const path = `/${idPath(providerId)}`;
  dropUnread(root, notes);
  jsonCall(hub, path, parameters);

  return {
    async prepare(steps) {
      const urls = await Promise.all(inputs.map(dataUrlOf));
      const body = {
        ...parameters,
        image_url: listed ? undefined : urls[0],
        image_urls: listed !== false && urls.length > 0 ? urls : undefined,
      };
      if (streamed) {
        return {
          ...jsonCall(hub, `${path}/stream`, body),
          openStream: (extraFields) => new FalStream(extraFields, inputs.length),
          readReply: () => imagesReply([], inputs.length),
        };
      }
      const images = imagesOf(
        await resultOf(
          steps,
          hub,
          await askJson(steps, { ...jsonCall(hub, path + QUEUE, body), billed: true }),
        ),
      );
      if (images.length === 0) throw badReply('sent a reply without images');
      const asBytes = async ({ url }: Image) => ({
        b64_json: (await steps.ask(downloadOf(url ?? '', hub))).body.toString('base64'),
      });
      return readyReply(
        imagesReply(
          await Promise.all(images.map((image) => (wantsBytes && !image.b64_json ? asBytes(image) : image))),
          inputs.length,
        ),
      );
    },
  };
}

async function resultOf(steps: Steps, hub: HubRoute, submitted: JsonObject): Promise<JsonObject> {
  if (!submitted.request_id) return submitted;
  // Only its path is taken: the key goes to the router alone.
  const path = hub.url + (URL.parse(asText(submitted.response_url))?.pathname ?? '');
  for (let { status } = submitted; status !== 'COMPLETED'; ) {
    await steps.wait(POLL_MS);
    ({ status } = await askJson(steps, { method: 'GET', path: `${path}/status${QUEUE}`, body: '' }));
  }
  return askJson(steps, { method: 'GET', path: path + QUEUE, body: '' });
}

interface Image {
  url?: string;
  b64_json?: string;
}

function imagesOf({ images, data }: JsonObject): Image[] {
  return asObjects(images ?? asObject(data).images).map(({ url, b64_json }) => {
    const inline = readDataUrl(asText(url));
    return inline
      ? { b64_json: inline.bytes.toString('base64') }
      : { url: asText(url) || undefined, b64_json: asText(b64_json) || undefined };
  });
}

/** Each event has every image as it stands, and only the end of the stream says that they are final. */
class FalStream extends ImageStream {
  readonly #type: string;
  #latest: Image[] = [];
  #rounds = 0;
  #sequence = 0;

  constructor(extraFields: ExtraFields, inputImages: number) {
    super(extraFields, inputImages);
    this.#type = inputImages > 0 ? 'image_edit' : 'image_generation';
  }

  protected override onFrame(frame: Frame): void {
    const images = imagesOf(mediaEvent(frame) ?? {});
    if (images.length === 0) return;
    this.#latest = images;
    this.#emitLatest('partial_image', { partial_image_index: this.#rounds++ });
  }

  protected override onEnd(): void {
    this.#emitLatest('completed', {});
    super.onEnd();
  }

  #emitLatest(stage: string, fields: object): void {
    const created_at = Math.floor(Date.now() / 1000);
    for (const [index, { url, b64_json = null }] of this.#latest.entries())
      this.emit(
        {
          type: `${this.#type}.${stage}`,
          sequence_number: this.#sequence++,
          created_at,
          b64_json,
          url,
          ...fields,
        },
        index,
      );
  }
}
