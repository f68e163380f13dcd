import type { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asObjects, asText, isObject } from '../../base/json-text.ts';
import { usesAiSdk } from '../agents.ts';
import { chatRequest } from '../chat-request.ts';
import { chatTools } from '../hosted-tools.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Endpoint } from '../protocol.ts';
import { includesUsage, readJsonBody, readModels, requireList, shortText } from '../request-body.ts';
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

/** Some servers obey one of these in place of the cap. */
const OTHER_CAPS = ['n_predict', 'num_predict', 'max_new_tokens', 'max_output_tokens', 'max_gen_len'];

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
    const { state, innerModels } = findNamed(root, { known: meter.files });
    const facts = {
      type: 'chat_completion',
      model,
      fallbacks,
      user,
      stream: root.get('stream').boolean() ?? false,
      outputCap: Math.max(...caps) || undefined,
      choices: Math.max(root.get('n').integer(1, 128) ?? 1, asCount(asObject(root.value).best_of)),
      tiers: tiersOf(shortText(root.get('service_tier'))),
      hostedTools: chatTools(asObject(root.value)),
      hasTools: root.get('tools').present,
      state,
      innerModels,
      takesNoCap: OTHER_CAPS.some((name) => name in asObject(root.value)),
      hasAudio: meter.hasAudio,
      input: meter.measure(body).input,
    };
    return chatRequest(facts, {
      wire: 'chat',
      root,
      capField: caps[1] ? 'max_completion_tokens' : 'max_tokens',
      effort: root.get('reasoning_effort').value ?? asObject(root.get('reasoning').value).effort,
      thinkingBudget:
        asObject(root.get('reasoning').value).max_tokens ??
        asObject(root.get('thinking').value).budget_tokens,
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
    meter.turn = index;
    for (const { type, image_url: image, input_audio: audio, file, ...more } of asObjects(
      asObject(message).content,
    )) {
      const urlIn = (holder: unknown) => (isObject(holder) ? holder.url : holder);
      if (type === 'image_url') meter.url(urlIn(image), 'image');
      else if (type === 'input_audio') meter.data(asObject(audio).data ?? audio, 'audio');
      else if (type === 'file') meter.url(asObject(file).file_data ?? asObject(file).file_url, 'document');
      else if (asText(type).endsWith('_url')) meter.url(urlIn(more[asText(type)]), 'document');
      if (file) meter.file(asObject(file).file_id, 'messages', 'document');
    }
  }
  return meter;
}
