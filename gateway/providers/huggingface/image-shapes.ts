import type { JsonNode } from '../../base/json-node.ts';
import { annotated } from '../../protocols/openai-chat/write-reply.ts';
import type { Reply } from '../../protocols/protocol.ts';
import { NO_USAGE } from '../../protocols/usage.ts';

export function sizeOf(root: JsonNode): { width: number; height: number } | undefined {
  const field = root.get('size');
  if (!field.present || field.value === 'auto') return undefined;
  const [, width, height] =
    /^(\d{1,5})x(\d{1,5})$/.exec(field.requiredText()) ?? field.fail('Write a size such as 1024x1024.');
  return { width: Number(width), height: Number(height) };
}

export const imagesReply = (data: object[], inputImages: number): Reply => ({
  usage: { ...NO_USAGE, images: data.length, inputImages },
  uncountedTokens: 0,
  render: (extraFields) => annotated({ created: Math.floor(Date.now() / 1000), data }, extraFields),
});
