import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, isObject } from '../../base/json-text.ts';
import { usesAiSdk } from '../agents.ts';
import { chatRequest } from '../chat-request.ts';
import { chatTools } from '../hosted-tools.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Endpoint } from '../protocol.ts';
import {
  fileRefs,
  InputMeter,
  includesUsage,
  readJsonBody,
  readModels,
  requireList,
  shortText,
} from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { readChatRequest } from './read-request.ts';
import { relayChat } from './relay.ts';
import { chatWriter } from './write-reply.ts';

const GOVERNED = [
  'model',
  'models',
  'messages',
  'stream',
  'stream_options',
  'max_tokens',
  'max_completion_tokens',
  'n',
  'service_tier',
  'modalities',
];

/** `deployment` is the model of Azure's path form. Only what Weir acts on is checked; the rest is for the provider. */
export const chatEndpoint = (deployment?: string): Endpoint => ({
  protocol: openAiProtocol,
  parse(body, { headers }) {
    const root = readJsonBody(body, GOVERNED);
    const { model, fallbacks, user } = readModels(root, deployment);
    const meter = measureMessages(root.get('messages'));
    if (root.get('modalities').texts()?.includes('audio')) meter.hasAudio = true;
    const wantsUsage = includesUsage(root);
    const caps = ['max_tokens', 'max_completion_tokens'].map((name) => root.get(name).integer(1) ?? 0);
    const facts = {
      type: 'chat_completion',
      model,
      fallbacks,
      user,
      stream: root.get('stream').boolean() ?? false,
      outputCap: Math.max(...caps) || undefined,
      choices: root.get('n').integer(1, 128) ?? 1,
      tiers: tiersOf(shortText(root.get('service_tier'))),
      hostedTools: chatTools(asObject(root.value)),
      hasTools: root.get('tools').present,
      state: fileRefs(meter.fileIds, 'messages'),
      hasAudio: meter.hasAudio,
      input: meter.measure(body).input,
    };
    return chatRequest(facts, {
      wire: 'chat',
      root,
      capField: caps[1] ? 'max_completion_tokens' : 'max_tokens',
      effort: root.get('reasoning_effort').value ?? asObject(root.get('reasoning').value).effort,
      relay: relayChat,
      read: (fresh, notes) => ({
        conversation: readChatRequest(fresh, notes),
        writer: chatWriter(wantsUsage, usesAiSdk(headers)),
      }),
    });
  },
});

function measureMessages(messages: JsonNode): InputMeter {
  const meter = new InputMeter();
  const list = requireList(
    messages,
    'Give a list of messages, such as [{"role": "user", "content": "Hello"}].',
  );
  for (const [index, message] of list.entries()) {
    if (!isObject(message) || typeof message.role !== 'string')
      messages.item(index).get('role').requiredText();
    for (const { type, image_url: image, input_audio: audio, file } of asObjects(asObject(message).content)) {
      if (type === 'image_url') meter.image(isObject(image) ? image.url : image);
      else if (type === 'input_audio') meter.encoded(asObject(audio).data, true);
      else if (type === 'file') meter.encoded(asObject(file).file_data);
      if (file) meter.fileIds.push(asObject(file).file_id);
    }
  }
  return meter;
}
