import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import {
  Conversation,
  type MediaPart,
  partsOfType,
  type TextPart,
  textPart,
} from '../neutral/conversation.ts';
import { mediaFromUrl, readCacheControl } from '../neutral/media.ts';
import { openCallId, openReasoning } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';
import {
  noteUncarried,
  readAudio,
  readFile,
  readFormat,
  readFunction,
  readReasoning,
  readSampling,
  readToolChoice,
} from '../openai/read-shared.ts';
import { shortText } from '../request-body.ts';

/** How a function that the provider sees is known to the client. */
export interface ToolOrigin {
  name: string;
  namespace?: string;
  /** It takes free text, which travels as the one argument `input`. */
  custom: boolean;
}

const CUSTOM_SCHEMA = '{"type":"object","properties":{"input":{"type":"string"}},"required":["input"]}';
const SEND_IT_WHOLE = 'stored items. Set "store": false, and send the whole conversation in input';

const flatName = (name: string, namespace: string | undefined) =>
  namespace ? `${namespace}__${name}` : name;

export function readResponsesRequest(root: JsonNode, notes: TranslationNotes) {
  const conversation = new Conversation();
  const { options } = conversation;
  for (const name of ['previous_response_id', 'conversation', 'prompt'])
    if (root.get(name).present) notes.refuse(name, SEND_IT_WHOLE);
  conversation.system.push(textPart(root.get('instructions').text() ?? ''));
  const input = root.get('input');
  if (typeof input.value === 'string')
    conversation.turns.push({ role: 'user', parts: [textPart(input.value)] });
  else for (const item of input.items()) readItem(item, conversation, notes);

  const origins = new Map<string, ToolOrigin>();
  const readTool = (tool: JsonNode, namespace?: string): void => {
    const type = tool.get('type').requiredText();
    if (type === 'namespace' && !namespace) {
      // It is repeated in the name of each of its tools.
      const name = shortText(tool.get('name')) || tool.get('name').fail('Missing. Write a string.');
      for (const inner of tool.get('tools').items()) readTool(inner, name);
    } else if (type === 'function' || type === 'custom') {
      const read = type === 'custom' ? readCustomTool(tool) : readFunction(tool);
      origins.set(flatName(read.name, namespace), { name: read.name, namespace, custom: type === 'custom' });
      conversation.tools.push({
        ...read,
        name: flatName(read.name, namespace),
        cache: readCacheControl(tool),
      });
    } else notes.dropIfAllowed(tool.passOver());
  };
  for (const tool of root.get('tools').items()) readTool(tool);

  readSampling(root, options);
  options.set('maxTokens', root.get('max_output_tokens').integer(1), root.get('max_output_tokens'));
  readToolChoice(root.get('tool_choice'), conversation, notes, (choice) => choice);
  options.set(
    'format',
    readFormat(root.get('text').get('format'), (format) => format),
    root.get('text').get('format'),
  );
  readReasoning(root.get('reasoning'), options);
  noteUncarried(root, notes, ['top_logprobs']);
  if (root.get('store').boolean()) notes.drop('store');
  if (
    root
      .get('include')
      .texts()
      ?.some((name) => name !== 'reasoning.encrypted_content')
  )
    notes.drop('include');
  root.ignore('background', 'metadata');
  return { conversation, origins };
}

function readCustomTool(tool: JsonNode) {
  const { definition, syntax } = asObject(tool.get('format').value);
  const grammar = definition
    ? `\n\nThe input must follow this ${asText(syntax)} grammar:\n${asText(definition)}`
    : '';
  return {
    name: tool.get('name').requiredText(),
    description: (tool.get('description').text() ?? '') + grammar,
    schema: CUSTOM_SCHEMA,
  };
}

function readItem(item: JsonNode, conversation: Conversation, notes: TranslationNotes): void {
  const { turns } = conversation;
  const type = item.get('type').text() ?? (item.get('role').present ? 'message' : 'item_reference');
  const call = () => ({
    type: 'tool-call' as const,
    ...openCallId(item.get('call_id').requiredText()),
    name: flatName(item.get('name').requiredText(), item.get('namespace').text()),
  });
  item.ignore('id', 'status', 'phase', 'parsed_arguments');
  switch (type) {
    case 'message':
      readMessage(item, conversation, notes);
      break;
    case 'function_call':
      turns.push({ role: 'assistant', parts: [{ ...call(), args: item.get('arguments').text() ?? '' }] });
      break;
    case 'custom_tool_call':
      turns.push({
        role: 'assistant',
        parts: [{ ...call(), args: JSON.stringify({ input: item.get('input').text() ?? '' }) }],
      });
      break;
    case 'function_call_output':
    case 'custom_tool_call_output': {
      const callId = openCallId(item.get('call_id').requiredText()).id;
      turns.push({
        role: 'user',
        parts: [{ type: 'tool-result', callId, content: readContent(item.get('output'), notes) }],
      });
      break;
    }
    case 'reasoning': {
      const text = ['content', 'summary']
        .map((name) =>
          asObjects(item.get(name).value)
            .map((part) => asText(part.text))
            .join('\n\n'),
        )
        .find(Boolean);
      turns.push({
        role: 'assistant',
        parts: [openReasoning(text ?? '', item.get('encrypted_content').text(), { issuer: 'openai' })],
      });
      break;
    }
    default:
      if (!/^(web_search|file_search|code_interpreter|mcp)_/.test(type)) {
        notes.refuse(
          item.path,
          type === 'item_reference' ? SEND_IT_WHOLE : `an item of type "${type.slice(0, 50)}"`,
        );
      }
      notes.drop(`input[].${type}`);
      item.passOver();
  }
}

function readMessage(item: JsonNode, { system, turns }: Conversation, notes: TranslationNotes): void {
  const role = item.get('role').oneOf(['system', 'developer', 'user', 'assistant']) ?? 'user';
  const parts = readContent(item.get('content'), notes);
  if (role === 'user' || role === 'assistant') turns.push({ role, parts });
  else if (partsOfType(parts, 'media').length > 0) notes.refuse(item.path, 'media in a system message');
  else system.push(...partsOfType(parts, 'text'));
}

function readContent(content: JsonNode, notes: TranslationNotes): (TextPart | MediaPart)[] {
  if (typeof content.value === 'string') return [textPart(content.value)];
  return content.items().map((part) => ({ ...readPart(part, notes), cache: readCacheControl(part) }));
}

function readPart(part: JsonNode, notes: TranslationNotes): TextPart | MediaPart {
  const type = part.get('type').requiredText();
  part.ignore('annotations', 'logprobs', 'parsed');
  switch (type) {
    case 'input_text':
    case 'output_text':
    case 'text':
      return textPart(part.get('text').requiredText());
    case 'refusal':
      return textPart(part.get('refusal').requiredText());
    case 'input_image':
      if ((part.get('detail').text() ?? 'auto') !== 'auto') notes.drop(part.get('detail').path);
      return part.get('image_url').present
        ? mediaFromUrl(part.get('image_url'), 'image')
        : readFile(part, notes);
    case 'input_file':
      return readFile(part, notes);
    case 'input_audio':
      return readAudio(part.get(type));
    default:
      return notes.refuse(part.path, `content of type "${type.slice(0, 50)}"`);
  }
}
