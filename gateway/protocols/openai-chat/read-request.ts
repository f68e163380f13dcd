import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, asText } from '../../base/json-text.ts';
import { readClaudeThinking } from '../anthropic/read-request.ts';
import { markLast, readCacheControl, readCacheOptions } from '../neutral/cache-marks.ts';
import {
  Conversation,
  type MediaPart,
  type Part,
  partsOfType,
  type TextPart,
  type ToolCallPart,
  textPart,
} from '../neutral/conversation.ts';
import { mediaFromUrl } from '../neutral/media.ts';
import { openCallId } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';
import { EARLIER_REASONING } from '../notes.ts';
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
import { readDetail } from './reasoning-details.ts';

export function readChatRequest(root: JsonNode, notes: TranslationNotes): Conversation {
  const conversation = new Conversation();
  const { options } = conversation;
  for (const message of root.get('messages').items()) readMessage(message, conversation, notes);
  for (const tool of root.get('tools').items()) {
    if (tool.get('type').text() === 'function')
      conversation.tools.push({
        ...readFunction(tool.get('function')),
        cache: readCacheControl(tool) ?? readCacheControl(tool.get('function')),
      });
    else notes.dropIfAllowed(tool.passOver());
  }

  readSampling(root, options);
  for (const cap of [root.get('max_tokens'), root.get('max_completion_tokens')])
    options.set('maxTokens', cap.integer(1), cap);
  readToolChoice(root.get('tool_choice'), conversation, notes, (choice) => choice.get('function'));
  options.set(
    'format',
    readFormat(root.get('response_format'), (format) => format.get('json_schema')),
    root.get('response_format'),
  );
  readCacheOptions(root, options);
  readReasoning(root.get('reasoning'), options);
  readClaudeThinking(root.get('thinking'), options);
  const effort = root.get('reasoning_effort').oneOf(EFFORTS);
  options.set('reasoning', effort && { effort }, root.get('reasoning_effort'));

  noteUncarried(root, notes, [
    'logprobs',
    'top_logprobs',
    'logit_bias',
    'audio',
    'web_search_options',
    'functions',
    'function_call',
  ]);
  if ((root.get('n').integer(1) ?? 1) > 1) notes.dropIfAllowed('n');
  if (
    root
      .get('modalities')
      .texts()
      ?.some((modality) => modality !== 'text')
  )
    notes.dropIfAllowed('modalities');
  return conversation;
}

function readMessage(message: JsonNode, conversation: Conversation, notes: TranslationNotes): void {
  const role = message.get('role').oneOf(['system', 'developer', 'user', 'assistant', 'tool']);
  const content = readContent(message.get('content'), notes);
  let parts: Part[] = content;
  if (role === 'tool')
    parts = [toolResult(openCallId(message.get('tool_call_id').requiredText()).id, content)];
  else if (role === 'assistant') {
    if (message.get('function_call').present || message.get('audio').present)
      notes.refuse(message.path, 'a function_call or audio of an earlier answer');
    const refusal = textPart(message.get('refusal').text() ?? '');
    parts = [
      ...readEarlierReasoning(message),
      ...content,
      ...(refusal.text ? [refusal] : []),
      ...message
        .get('tool_calls')
        .items()
        .map((call) => readCall(call, notes)),
    ];
    message.ignore('annotations', 'parsed');
  }
  markLast(parts, readCacheControl(message));
  if (role !== 'system' && role !== 'developer')
    conversation.turns.push({ role: role === 'assistant' ? role : 'user', parts });
  else if (partsOfType(content, 'media').length > 0) notes.refuse(message.path, 'media in a system message');
  else conversation.addSystem(partsOfType(content, 'text'));
}

/** A cache mark on a result's content stands for the whole result. */
function toolResult(callId: string, content: (TextPart | MediaPart)[]): Part {
  const cache = content.findLast((part) => part.cache)?.cache;
  return {
    type: 'tool-result',
    callId,
    content: content.map((part) => ({ ...part, cache: undefined })),
    cache,
  };
}

function readContent(content: JsonNode, notes: TranslationNotes): (TextPart | MediaPart)[] {
  if (typeof content.value === 'string') return [textPart(content.value)];
  return content.items().map((part) => ({ ...readPart(part, notes), cache: readCacheControl(part) }));
}

function readPart(part: JsonNode, notes: TranslationNotes): TextPart | MediaPart {
  const type = part.get('type').requiredText();
  switch (type) {
    case 'text':
    case 'refusal':
      return textPart(part.get(type).requiredText());
    case 'image_url':
    case 'video_url': {
      const holder = part.get(type);
      if (typeof holder.value === 'string')
        return mediaFromUrl(holder, type === 'image_url' ? 'image' : 'video');
      if ((holder.get('detail').text() ?? 'auto') !== 'auto') notes.drop(holder.get('detail').path);
      return mediaFromUrl(holder.get('url'), type === 'image_url' ? 'image' : 'video');
    }
    case 'input_audio':
      return readAudio(part.get(type));
    case 'thinking':
      // Mistral's reasoning, which only Mistral reads.
      notes.drop(EARLIER_REASONING);
      part.passOver();
      return textPart('');
    case 'file':
      return readFile(part.get(type), notes);
    default:
      return notes.refuse(part.path, `content of type "${type.slice(0, 50)}"`);
  }
}

function readEarlierReasoning(message: JsonNode): Part[] {
  const text = asText(message.get('reasoning_content').value) || asText(message.get('reasoning').value);
  const details = asObjects(
    message.get('reasoning_details').value ?? message.get('thinking_blocks').value,
  ).map(readDetail);
  message.ignore('reasoning', 'thinking_blocks');
  return details.some((detail) => detail.text) || !text ? details : [{ type: 'reasoning', text }, ...details];
}

function readCall(call: JsonNode, notes: TranslationNotes): ToolCallPart {
  if ((call.get('type').text() ?? 'function') !== 'function') notes.refuse(call.path, 'a call of this type');
  const called = call.get('function');
  call.ignore('index');
  called.ignore('parsed_arguments');

  return {
    type: 'tool-call',
    ...openCallId(call.get('id').requiredText()),
    name: called.get('name').requiredText(),
    args: called.get('arguments').text() ?? '',
    cache: readCacheControl(call),
  };
}
