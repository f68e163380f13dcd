import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText } from '../../base/json-text.ts';
import { readCacheControl } from '../neutral/cache-marks.ts';
import {
  Conversation,
  type MediaPart,
  type OptionSet,
  type Part,
  partsOfType,
  SUMMARY_OPENING,
  type TextPart,
  textPart,
} from '../neutral/conversation.ts';
import { mediaFromUrl, mediaPart, textDocument } from '../neutral/media.ts';
import { CLAUDE, openCallId, openReasoning } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';
import { leaveThread } from './thread.ts';

export function readMessagesRequest(root: JsonNode, notes: TranslationNotes): Conversation {
  const conversation = new Conversation();
  const { options, system } = conversation;
  system.push(...partsOfType(readBlocks(root.get('system'), notes), 'text'));
  leaveThread(root, notes);
  for (const tool of root.get('tools').items()) readTool(tool, conversation, notes);
  let effort = root.get('output_config').get('effort');
  for (const message of root.get('messages').items()) {
    readMessage(message, conversation, notes);
    if (message.get('output_config').get('effort').present) {
      root.get('output_config').ignore('effort');
      effort = message.get('output_config').get('effort');
    }
  }
  for (const [option, name] of [
    ['maxTokens', 'max_tokens'],
    ['temperature', 'temperature'],
    ['topP', 'top_p'],
    ['topK', 'top_k'],
  ] as const) {
    options.set(option, root.get(name).number(), root.get(name));
  }
  const stop = root.get('stop_sequences').texts();
  options.set('stop', stop?.length ? stop : undefined, root.get('stop_sequences'));
  options.set('user', root.get('metadata').get('user_id').text(), root.get('metadata').get('user_id'));
  options.set('cache', readCacheControl(root), root.get('cache_control'));
  readToolChoice(root.get('tool_choice'), options);
  for (const format of [root.get('output_format'), root.get('output_config').get('format')]) {
    format.ignore('type');
    options.set('format', format.present ? { schema: format.get('schema').rawObject() } : undefined, format);
  }
  readClaudeThinking(root.get('thinking'), options, effort);
  if (root.get('container').present) notes.refuse('container', "a container of Anthropic's");
  if (root.get('mcp_servers').items().length > 0) notes.dropIfAllowed('mcp_servers');
  root.ignore('model', 'fallbacks', 'stream', 'anthropic_version', 'anthropic_beta');
  return conversation;
}

function readTool(tool: JsonNode, { tools }: Conversation, notes: TranslationNotes): void {
  const type = tool.get('type').text() ?? 'custom';
  // Every tool is declared at once, which leaves nothing to search for.
  if (type.startsWith('tool_search_tool')) notes.drop(tool.passOver());
  else if (type !== 'custom') notes.dropIfAllowed(tool.passOver());
  else {
    const [name, description] = [tool.get('name').requiredText(), tool.get('description').text()];
    tools.push({
      name,
      description,
      schema: tool.get('input_schema').rawObject(),
      strict: tool.get('strict').boolean(),
      cache: readCacheControl(tool),
    });
  }
}

function readMessage(message: JsonNode, conversation: Conversation, notes: TranslationNotes): void {
  const role = message.get('role').oneOf(['user', 'assistant', 'system']) ?? 'user';
  const content = message.get('content');
  const parts = readBlocks(content, notes);
  for (const [index, { type, content: summary, tool }] of asObjects(content.value).entries()) {
    if (type === 'tool_addition' && asObject(tool).definition)
      readTool(content.item(index).get('tool').get('definition'), conversation, notes);
    if (type !== 'compaction' || summary === null) continue;
    // Claude reads nothing before its summary.
    const text =
      asText(summary) || notes.refuse(content.item(index).path, 'a summary that only Claude can read');
    conversation.turns = [{ role: 'user', parts: [textPart(`${SUMMARY_OPENING}${text}`)] }];
  }
  if (role === 'system') conversation.addSystem(partsOfType(parts, 'text'));
  else conversation.turns.push({ role, parts });
}

/** Bedrock's clients, and some of OpenAI's, send this field too. */
export function readClaudeThinking(thinking: JsonNode, options: OptionSet, effortField?: JsonNode): void {
  const effort = effortField?.oneOf(EFFORTS);
  if (!thinking.present) {
    if (effortField) options.set('reasoning', effort && { effort }, effortField);
    return;
  }
  thinking.ignore('display');
  const off = thinking.get('type').text() === 'disabled';
  options.set(
    'reasoning',
    off ? { effort: 'none' } : { effort, budget: thinking.get('budget_tokens').integer(0) },
    thinking,
  );
}

function readToolChoice(choice: JsonNode, options: OptionSet): void {
  const type = choice.get('type').oneOf(['auto', 'any', 'tool', 'none']);
  options.set(
    'toolChoice',
    type === 'tool' ? { name: choice.get('name').requiredText() } : type === 'any' ? 'required' : type,
    choice,
  );
  const serial = choice.get('disable_parallel_tool_use');
  options.set('parallelToolCalls', serial.boolean() ? false : undefined, serial);
}

function readBlocks(content: JsonNode, notes: TranslationNotes): Part[] {
  if (typeof content.value === 'string') return [textPart(content.value)];
  return content.items().flatMap((block): Part[] => {
    const part = readBlock(block, notes);
    if (!part) return [];
    return [part.type === 'reasoning' ? part : { ...part, cache: readCacheControl(block) }];
  });
}

function readBlock(block: JsonNode, notes: TranslationNotes): Part | undefined {
  const type = block.get('type').requiredText();
  switch (type) {
    case 'text':
      return textPart(block.get('text').requiredText());
    case 'image':
    case 'document':
      return readMedia(block, type, notes);
    case 'search_result': {
      const text = asObjects(block.get('content').value).map((inner) => asText(inner.text));
      return textPart([block.get('title').text(), block.get('source').text(), ...text].join('\n'));
    }
    case 'tool_reference':
      return textPart(`The tool ${block.get('tool_name').requiredText()} is available.`);
    case 'tool_addition':
    case 'tool_removal': {
      const { name, definition } = asObject(block.get('tool').value);
      return textPart(
        `The tool ${asText(name ?? asObject(definition).name)} is ${type === 'tool_addition' ? 'now' : 'no longer'} available.`,
      );
    }
    case 'compaction':
      block.passOver();
      return undefined;
    case 'thinking':
      return openReasoning(block.get('thinking').text() ?? '', block.get('signature').text(), {
        issuer: CLAUDE,
      });
    case 'redacted_thinking':
      return openReasoning('', block.get('data').text(), { issuer: CLAUDE, redacted: true });
    case 'tool_use':
      block.ignore('caller');
      return {
        type: 'tool-call',
        ...openCallId(block.get('id').requiredText()),
        name: block.get('name').requiredText(),
        args: block.get('input').rawObject() ?? '{}',
      };
    case 'tool_result': {
      const content = readBlocks(block.get('content'), notes).filter(
        (part): part is TextPart | MediaPart => part.type === 'text' || part.type === 'media',
      );
      return {
        type: 'tool-result',
        callId: openCallId(block.get('tool_use_id').requiredText()).id,
        content,
        isError: block.get('is_error').boolean(),
      };
    }
    default:
      // The work of Anthropic's own tools. What Claude made of it is in the text around it.
      if (!/^(server|mcp)_tool_use$|_tool_result$/.test(type))
        notes.refuse(block.path, `content of type "${type.slice(0, 50)}"`);
      block.passOver();
      return notes.drop(`messages[].content[].${type}`);
  }
}

function readMedia(block: JsonNode, kind: 'image' | 'document', notes: TranslationNotes): MediaPart {
  const source = block.get('source');
  const name = block.get('title').text();
  const mime = source.get('media_type').text();
  switch (source.get('type').requiredText()) {
    case 'base64':
      return mediaPart(block, kind, mime, { base64: source.get('data').requiredText() }, name);
    case 'url':
      return {
        ...mediaFromUrl(source.get('url'), kind, name),
        ...(kind === 'document' && { mime: 'application/pdf' }),
      };
    case 'text':
      return textDocument(block, source.get('data').requiredText(), name);
    case 'content': {
      const parts = readBlocks(source.get('content'), notes);
      if (parts.some((part) => part.type !== 'text')) notes.refuse(source.path, 'images inside a document');
      return textDocument(
        block,
        partsOfType(parts, 'text')
          .map(({ text }) => text)
          .join('\n'),
        name,
      );
    }
    default:
      return notes.refuse(source.path, 'a file that another provider holds. Send its data instead');
  }
}
