import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, asText } from '../../base/json-text.ts';
import { markLast, readCacheControl, readCacheOptions } from '../neutral/cache-marks.ts';
import type { Turn } from '../neutral/conversation.ts';
import {
  Conversation,
  type MediaPart,
  partsOfType,
  type TextPart,
  textPart,
} from '../neutral/conversation.ts';
import { mediaFromUrl } from '../neutral/media.ts';
import { openCallId, openReasoning } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';
import {
  noteUncarried,
  readAudio,
  readFile,
  readFormat,
  readReasoning,
  readSampling,
  readToolChoice,
} from '../openai/read-shared.ts';
import { openSummary } from './compaction.ts';
import { flatName, TOOL_SEARCH, ToolReader } from './read-tools.ts';

const SEND_IT_WHOLE = 'stored items. Set "store": false, and send the whole conversation in input';

export function readResponsesRequest(root: JsonNode, notes: TranslationNotes, isCodex: boolean) {
  const conversation = new Conversation();
  const { options } = conversation;
  for (const name of ['previous_response_id', 'conversation', 'prompt'])
    if (root.get(name).present) notes.refuse(name, SEND_IT_WHOLE);
  conversation.system.push(textPart(root.get('instructions').text() ?? ''));
  const choice = root.get('tool_choice');
  const toolReader = new ToolReader(notes, isCodex && choice.value !== 'required');
  toolReader.read(root.get('tools'));
  readReasoning(root.get('reasoning'), options);
  const input = root.get('input');
  if (typeof input.value === 'string')
    conversation.turns.push({ role: 'user', parts: [textPart(input.value)] });
  else for (const item of input.items()) readItem(item, conversation, toolReader, notes);
  conversation.tools = toolReader.tools;

  readCacheOptions(root, options);
  readSampling(root, options);
  options.set('maxTokens', root.get('max_output_tokens').integer(1), root.get('max_output_tokens'));
  readToolChoice(choice, conversation, notes, (named) => named);
  const named = options.peek('toolChoice');
  if (typeof named === 'object') named.name = flatName(named.name, choice.get('namespace').text());
  options.set(
    'format',
    readFormat(root.get('text').get('format'), (format) => format),
    root.get('text').get('format'),
  );
  noteUncarried(root, notes, ['top_logprobs']);
  if (root.get('store').boolean()) notes.drop('store');
  if (
    root
      .get('include')
      .texts()
      ?.some((name) => name !== 'reasoning.encrypted_content')
  )
    notes.drop('include');
  root.ignore('background', 'metadata', 'client_metadata');
  return { conversation, origins: toolReader.origins };
}

function readItem(
  item: JsonNode,
  conversation: Conversation,
  toolReader: ToolReader,
  notes: TranslationNotes,
): void {
  const { turns } = conversation;
  const type = item.get('type').text() ?? (item.get('role').present ? 'message' : 'item_reference');
  const call = () => ({
    type: 'tool-call' as const,
    ...openCallId(item.get('call_id').requiredText()),
    name:
      type === 'tool_search_call'
        ? TOOL_SEARCH
        : flatName(item.get('name').requiredText(), item.get('namespace').text()),
    cache: readCacheControl(item),
  });
  item.ignore('id', 'status', 'phase', 'parsed_arguments', 'internal_chat_message_metadata_passthrough');
  const isClients = item.get('execution').value === 'client';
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
      turns.push(resultOf(item, readContent(item.get('output'), notes)));
      item.ignore('name', 'namespace');
      break;
    }
    case 'additional_tools':
      item.ignore('role');
      toolReader.read(item.get('tools'));
      break;
    case 'tool_search_call':
      if (isClients)
        turns.push({ role: 'assistant', parts: [{ ...call(), args: argumentsOf(item.get('arguments')) }] });
      else item.passOver();
      break;
    case 'tool_search_output': {
      const names = toolReader.read(item.get('tools'));
      if (isClients)
        turns.push(
          resultOf(item, [textPart(`Tools that can now be called: ${names.join(', ') || 'none'}.`)]),
        );
      break;
    }
    case 'configuration_update':
      readReasoning(item.get('reasoning'), conversation.options);
      break;
    case 'compaction': {
      const summary =
        openSummary(item.get('encrypted_content').value) ??
        notes.refuse(item.path, 'a summary that only OpenAI can read. Start a new conversation');
      turns.push({ role: 'user', parts: [textPart(summary)] });
      break;
    }
    case 'compaction_trigger':
      break;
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

const argumentsOf = (node: JsonNode) =>
  typeof node.value === 'string' ? node.value : (node.rawObject() ?? '{}');

const resultOf = (item: JsonNode, content: (TextPart | MediaPart)[]): Turn => ({
  role: 'user',
  parts: [
    {
      type: 'tool-result',
      callId: openCallId(item.get('call_id').requiredText()).id,
      content,
      cache: readCacheControl(item),
    },
  ],
});

function readMessage(item: JsonNode, conversation: Conversation, notes: TranslationNotes): void {
  const role = item.get('role').oneOf(['system', 'developer', 'user', 'assistant']) ?? 'user';
  const parts = readContent(item.get('content'), notes);
  markLast(parts, readCacheControl(item));
  if (role === 'user' || role === 'assistant') conversation.turns.push({ role, parts });
  else if (partsOfType(parts, 'media').length > 0) notes.refuse(item.path, 'media in a system message');
  else conversation.addSystem(partsOfType(parts, 'text'));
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
