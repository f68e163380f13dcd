import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import type { Conversation, MediaPart, OptionSet, Options, Tool } from '../neutral/conversation.ts';
import { mediaFromUrl, mediaPart, mimeOfFormat } from '../neutral/media.ts';
import type { TranslationNotes } from '../notes.ts';

/** The parts of a request that Chat Completions, Responses and Completions have in common. */

export function readSampling(root: JsonNode, options: OptionSet): void {
  const numbers = {
    temperature: 'temperature',
    topP: 'top_p',
    topK: 'top_k',
    seed: 'seed',
    presencePenalty: 'presence_penalty',
    frequencyPenalty: 'frequency_penalty',
  } as const;
  for (const [option, name] of Object.entries(numbers)) {
    const value = root.get(name).number();
    // SDK wrappers send a penalty of 0, which asks for nothing.
    options.set(
      option as keyof typeof numbers,
      value === 0 && name.endsWith('penalty') ? undefined : value,
      root.get(name),
    );
  }
  const stop = root.get('stop').texts();
  options.set('stop', stop?.length ? stop : undefined, root.get('stop'));
  options.set('user', root.get('user').text(), root.get('user'));
  options.set(
    'parallelToolCalls',
    root.get('parallel_tool_calls').boolean(),
    root.get('parallel_tool_calls'),
  );
  root.ignore('model', 'fallbacks', 'stream', 'stream_options');
}

/** For parameters that no other protocol has, and that change what the answer is. */
export function noteUncarried(root: JsonNode, notes: TranslationNotes, names: readonly string[]): void {
  for (const name of names) {
    const { value, present } = root.get(name);
    const empty = name !== 'web_search_options' && ['{}', '[]'].includes(JSON.stringify(value));
    if (present && value !== false && value !== 0 && !empty) notes.dropIfAllowed(name);
  }
}

export function readReasoning(field: JsonNode, options: OptionSet): void {
  field.ignore('summary');
  if (!['effort', 'max_tokens', 'enabled', 'summary'].some((name) => field.get(name).present)) return;
  const off = field.get('enabled').boolean() === false;
  const effort = off ? 'none' : field.get('effort').oneOf(EFFORTS);
  options.set('reasoning', { effort, budget: field.get('max_tokens').integer(0) }, field);
}

export function readFunction(field: JsonNode): Tool {
  return {
    name: field.get('name').requiredText(),
    description: field.get('description').text(),
    schema: field.get('parameters').rawObject(),
    strict: field.get('strict').boolean(),
  };
}

/** `holderOf` finds the object with the name, which the two APIs nest differently. */
export function readToolChoice(
  field: JsonNode,
  conversation: Conversation,
  notes: TranslationNotes,
  holderOf: (field: JsonNode) => JsonNode,
): void {
  const { options } = conversation;
  if (typeof field.value === 'string' || !field.present)
    options.set('toolChoice', field.oneOf(['auto', 'none', 'required']), field);
  else if (['function', 'custom'].includes(field.get('type').requiredText())) {
    options.set('toolChoice', { name: holderOf(field).get('name').requiredText() }, field);
  } else if (field.get('type').value === 'allowed_tools') {
    const allowed = field.get('allowed_tools').present ? field.get('allowed_tools') : field;
    const listed = allowed.get('tools').items();
    const names = new Set(listed.map((tool) => holderOf(tool).get('name').text()));
    conversation.tools = conversation.tools.filter(({ name }) => names.has(name));
    options.set('toolChoice', allowed.get('mode').oneOf(['auto', 'required']), field);
    field.passOver();
  } else notes.dropIfAllowed(field.passOver());
}

export function readFormat(
  field: JsonNode,
  holderOf: (field: JsonNode) => JsonNode,
): Options['format'] | undefined {
  const type = field.get('type').oneOf(['text', 'json_object', 'json_schema']);
  if (type !== 'json_schema') return type === 'json_object' ? {} : undefined;
  const holder = holderOf(field);
  return {
    schema: holder.get('schema').rawObject(),
    name: holder.get('name').text(),
    description: holder.get('description').text(),
    strict: holder.get('strict').boolean(),
  };
}

export function readFile(file: JsonNode, notes: TranslationNotes): MediaPart {
  const name = file.get('filename').text();
  const data = file.get('file_data');
  if (file.get('file_url').present) return mediaFromUrl(file.get('file_url'), 'document', name);
  if (!data.present) notes.refuse(file.path, 'a file that another provider holds. Send its data instead');
  const text = data.requiredText();
  return /^(data|https?):/.test(text)
    ? mediaFromUrl(data, 'document', name)
    : mediaPart(data, 'document', undefined, { base64: text }, name);
}

export function readAudio(audio: JsonNode): MediaPart {
  return mediaPart(audio, 'audio', mimeOfFormat(audio.get('format').text()), {
    base64: audio.get('data').requiredText(),
  });
}
