import { EFFORTS } from '../../../crds/catalog/rules.ts';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObjects, asText, isObject, minify, parseJson } from '../../base/json-text.ts';
import { readClaudeThinking } from '../anthropic/read-request.ts';
import { markLast } from '../neutral/cache-marks.ts';
import {
  type CacheMark,
  Conversation,
  type MediaPart,
  type OptionSet,
  type Part,
  partsOfType,
  type TextPart,
  textPart,
} from '../neutral/conversation.ts';
import { mediaPart, mimeOfFormat, textDocument } from '../neutral/media.ts';
import { CLAUDE, isEnvelope, openCallId, openReasoning } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';

export function readConverseRequest(root: JsonNode, notes: TranslationNotes): Conversation {
  const conversation = new Conversation();
  const { options, tools } = conversation;
  conversation.system = partsOfType(readBlocks(root.get('system'), notes), 'text');
  for (const message of root.get('messages').items()) {
    const role = message.get('role').oneOf(['user', 'assistant', 'system']) ?? 'user';
    const parts = readBlocks(message.get('content'), notes);
    if (role === 'system') conversation.addSystem(partsOfType(parts, 'text'));
    else conversation.turns.push({ role, parts });
  }
  for (const tool of root.get('toolConfig').get('tools').items()) {
    const spec = tool.get('toolSpec');
    if (tool.get('cachePoint').present) markLast(tools, readCachePoint(tool));
    else if (!spec.present) notes.dropIfAllowed(tool.passOver());
    else {
      const [name, description] = [spec.get('name').requiredText(), spec.get('description').text()];
      tools.push({
        name,
        description,
        schema: spec.get('inputSchema').get('json').rawObject(),
        strict: spec.get('strict').boolean(),
      });
    }
  }
  const choice = root.get('toolConfig').get('toolChoice');
  choice.ignore('auto');
  if (choice.get('tool').present)
    options.set('toolChoice', { name: choice.get('tool').get('name').requiredText() }, choice);
  else if (choice.get('any').present) options.set('toolChoice', 'required', choice);

  readOptions(root, options);
  conversation.betas = root.get('additionalModelRequestFields').get('anthropic_beta').texts() ?? [];
  // A guardrail that is left out would let through what the caller meant to stop.
  for (const name of ['guardrailConfig', 'promptVariables'])
    if (root.get(name).present) notes.refuse(name, 'this, which only Bedrock has');
  root.ignore('model', 'modelId', 'fallbacks');
  return conversation;
}

function readOptions(root: JsonNode, options: OptionSet): void {
  const [config, extra, output] = [
    root.get('inferenceConfig'),
    root.get('additionalModelRequestFields'),
    root.get('outputConfig'),
  ];
  for (const name of ['maxTokens', 'temperature', 'topP'] as const)
    options.set(name, config.get(name).number(), config.get(name));
  const stop = config.get('stopSequences').texts();
  options.set('stop', stop?.length ? stop : undefined, config.get('stopSequences'));
  options.set('topK', extra.get('top_k').number(), extra.get('top_k'));

  readConverseReasoning(root, options);

  const format = output.get('textFormat');
  if (!format.present) return;
  format.ignore('type');
  const definition = format.get('structure').get('jsonSchema');
  const schema = definition.get('schema').requiredText();
  if (!isObject(parseJson(schema, REQUEST_LIMITS)))
    definition.get('schema').fail('Write a JSON schema, as a string.');
  options.set(
    'format',
    {
      schema: minify(schema),
      name: definition.get('name').text(),
      description: definition.get('description').text(),
    },
    format,
  );
}

function readCachePoint(holder: JsonNode): CacheMark {
  holder.get('cachePoint').ignore('type');
  return { ttl: holder.get('cachePoint').get('ttl').text() };
}

function readBlocks(list: JsonNode, notes: TranslationNotes): Part[] {
  const parts: Part[] = [];
  const ownToolIds = new Set<unknown>();
  for (const block of list.items()) {
    const [call, result] = [block.get('toolUse'), block.get('toolResult')];
    if (call.get('type').text() === 'server_tool_use') ownToolIds.add(call.get('toolUseId').value);
    if (block.get('cachePoint').present) markLast(parts, readCachePoint(block));
    else if (ownToolIds.has((call.present ? call : result).get('toolUseId').value)) {
      notes.drop('messages[].content[].server_tool_use');
      block.ignore('toolUse', 'toolResult');
    } else if (call.present) {
      parts.push({
        type: 'tool-call',
        ...openCallId(call.get('toolUseId').requiredText()),
        name: call.get('name').requiredText(),
        args: call.get('input').rawObject() ?? '{}',
      });
    } else if (result.present) {
      const content = result
        .get('content')
        .items()
        .map((inner) => readContent(inner, notes));
      parts.push({
        type: 'tool-result',
        callId: openCallId(result.get('toolUseId').requiredText()).id,
        content,
        isError: result.get('status').text() === 'error',
      });
    } else
      parts.push(
        block.get('reasoningContent').present
          ? readReasoning(block.get('reasoningContent'))
          : readContent(block, notes),
      );
  }
  return parts;
}

function readReasoning(reasoning: JsonNode): Part {
  const redacted = reasoning.get('redactedContent').text();
  if (redacted !== undefined) {
    const data = isEnvelope(redacted) ? redacted : Buffer.from(redacted, 'base64').toString();
    return openReasoning('', data, { issuer: CLAUDE, redacted: true });
  }
  const shown = reasoning.get('reasoningText');
  return openReasoning(shown.get('text').text() ?? '', shown.get('signature').text(), { issuer: CLAUDE });
}

function readContent(block: JsonNode, notes: TranslationNotes): TextPart | MediaPart {
  const joined = (list: JsonNode) =>
    asObjects(list.value)
      .map(({ text }) => asText(text))
      .join('');
  if (block.get('text').present) return textPart(block.get('text').requiredText());
  if (block.get('json').present) return textPart(minify(block.get('json').toText()));
  if (block.get('citationsContent').present)
    return textPart(joined(block.get('citationsContent').get('content')));
  const search = block.get('searchResult');
  if (search.present)
    return textPart(
      [search.get('title').text(), search.get('source').text(), joined(search.get('content'))].join('\n'),
    );

  const kind =
    (['image', 'document', 'video', 'audio'] as const).find((name) => block.get(name).present) ??
    notes.refuse(block.path, 'a block of this kind');
  const media = block.get(kind);
  const [source, name, mime] = [
    media.get('source'),
    media.get('name').text(),
    mimeOfFormat(media.get('format').text()),
  ];
  if (source.get('bytes').present)
    return mediaPart(block, kind, mime, { base64: source.get('bytes').requiredText() }, name);
  if (source.get('s3Location').present)
    return mediaPart(block, kind, mime, { url: source.get('s3Location').get('uri').requiredText() }, name);
  return textDocument(block, source.get('text').text() ?? joined(source.get('content')), name);
}

export function readConverseReasoning(root: JsonNode, options: OptionSet): void {
  const [extra, output] = [root.get('additionalModelRequestFields'), root.get('outputConfig')];
  for (const effort of [
    output.get('effort'),
    extra.get('reasoning_effort'),
    extra.get('reasoning').get('effort'),
    extra.get('reasoningConfig').get('maxReasoningEffort'),
  ]) {
    options.set('reasoning', effort.present ? { effort: effort.oneOf(EFFORTS) } : undefined, effort);
  }
  extra.get('reasoningConfig').ignore('type');
  const effort = output.get('effort').present
    ? output.get('effort')
    : extra.get('output_config').get('effort');
  readClaudeThinking(extra.get('thinking', 'reasoning_config'), options, effort);
}
