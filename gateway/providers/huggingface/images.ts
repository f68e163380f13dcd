import { badReply, badRequest } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, isObject, type JsonObject, parseJson, unlessEmpty } from '../../base/json-text.ts';
import type { Payload } from '../../base/uploads/payload.ts';
import type { Bridge, BridgeTarget, MultiStepCall } from '../../protocols/protocol.ts';
import { annotatedReply, readyReply, replyLacks } from '../../protocols/whole-reply.ts';
import { type HubRoute, idPath } from './backends.ts';
import { falImages } from './fal-images.ts';
import { imagesReply, sizeOf } from './image-shapes.ts';
import { dropUnread, jsonCall, pickFields } from './shared.ts';

/** Generation, or an edit of `inputs`, in each backend's own shape. */
export function hubImages(
  root: JsonNode,
  inputs: readonly Payload[],
  target: BridgeTarget,
  hub: HubRoute,
): Bridge | MultiStepCall {
  if (hub.backend === 'fal-ai') return falImages(root, inputs, target, hub);
  if (root.get('stream').value)
    throw badRequest("stream: Of Hugging Face's backends, only fal-ai streams images.", 'stream');
  const { notes } = target;
  const count = root.get('n').integer(1);
  if (hub.backend !== 'together' && (count ?? 1) > 1) notes.dropIfAllowed('n');
  const common = { ...sizeOf(root), ...pickFields(root, 'seed', 'negative_prompt', 'guidance_scale') };
  const [prompt, steps, format] = ['prompt', 'num_inference_steps', 'response_format'].map(
    (name) => root.get(name).value ?? undefined,
  );

  if (hub.backend === 'hf-inference') {
    if (format === 'url') notes.change('response_format');
    const call = jsonCall(hub, `/models/${idPath(hub.providerId)}`, {
      inputs: prompt,
      parameters: unlessEmpty({ ...common, num_inference_steps: steps }),
    });
    dropUnread(root, notes);
    return {
      async prepare({ ask }) {
        const { type, body } = await ask({ ...call, billed: true });
        if (!type.startsWith('image/')) throw badReply('sent a reply that is not an image');
        return readyReply(imagesReply([{ b64_json: body.toString('base64') }], 0));
      },
    };
  }
  const own =
    hub.backend === 'together'
      ? { n: count, steps, response_format: format === 'url' ? format : 'base64' }
      : {
          num_inference_steps: steps,
          response_format: format ?? 'b64_json',
          response_extension: root.get('output_format').text()?.replace('jpeg', 'jpg'),
          loras: lorasOf(root.get('loras')),
        };
  const call = jsonCall(hub, '/v1/images/generations', { ...common, ...own, prompt, model: hub.providerId });
  dropUnread(root, notes);
  return {
    ...call,
    readReply(text) {
      const json = parseJson(text);
      const images = isObject(json) ? asObjects(json.data) : [];
      if (images.length === 0)
        return annotatedReply(text, (reply) => {
          throw replyLacks(reply, 'images');
        });
      return imagesReply(
        images.map(({ url, b64_json, revised_prompt }) => ({ url, b64_json, revised_prompt })),
        0,
      );
    },
  };
}

/** A list of `{ url, scale }`, or an object of scale by URL. */
function lorasOf({ value }: JsonNode): JsonObject[] | undefined {
  return isObject(value)
    ? Object.entries(value).map(([url, scale]) => ({ url, scale }))
    : unlessEmpty(asObjects(value));
}
