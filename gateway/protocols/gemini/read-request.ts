import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject } from '../../base/json-text.ts';
import {
  Conversation,
  type MediaPart,
  type OptionSet,
  type Part,
  partsOfType,
  textPart,
} from '../neutral/conversation.ts';
import { kindOfMime, mediaPart } from '../neutral/media.ts';
import { eachSchema } from '../neutral/schemas.ts';
import { isEnvelope, openBundle, openReasoning } from '../neutral/signatures.ts';
import type { TranslationNotes } from '../notes.ts';
import { field, snakeCase } from './fields.ts';

const OUTPUT_OPTIONS = {
  maxTokens: 'maxOutputTokens',
  temperature: 'temperature',
  topP: 'topP',
  topK: 'topK',
  seed: 'seed',
  presencePenalty: 'presencePenalty',
  frequencyPenalty: 'frequencyPenalty',
} as const;
const OWN_TOOL_PARTS = ['executableCode', 'codeExecutionResult', 'toolCall', 'toolResponse'];

/** A list of one may be written without its brackets. */
export const listOf = (node: JsonNode): JsonNode[] =>
  Array.isArray(node.value) || !node.present ? node.items() : [node];

export function readGeminiRequest(root: JsonNode, notes: TranslationNotes): Conversation {
  const conversation = new Conversation();
  const partsOf = (content: JsonNode) =>
    listOf(content.get('parts')).flatMap((part) => readPart(part, notes));
  const instruction = field(root, 'systemInstruction');
  instruction.ignore('role');
  const system = partsOf(instruction);
  if (system.some(({ type }) => type !== 'text')) notes.refuse(instruction.path, 'anything but text here');
  conversation.system = partsOfType(system, 'text');
  for (const content of listOf(root.get('contents'))) {
    const role = content.get('role').text()?.toLowerCase() === 'model' ? 'assistant' : 'user';
    const last = conversation.turns.at(-1);
    if (role === 'user') conversation.turns.push({ role, parts: partsOf(content) });
    else if (last?.role === role) continueAnswer(last.parts, partsOf(content));
    else conversation.turns.push({ role, parts: continueAnswer([], partsOf(content)) });
  }

  for (const tool of listOf(root.get('tools'))) {
    for (const name of tool.names())
      if (snakeCase(name) !== 'function_declarations' && tool.get(name).present)
        notes.dropIfAllowed(tool.get(name).path);
    for (const declared of field(tool, 'functionDeclarations').items()) {
      const schema =
        field(declared, 'parametersJsonSchema').rawObject() ?? jsonSchemaOf(declared.get('parameters'));
      conversation.tools.push({
        name: declared.get('name').requiredText(),
        description: declared.get('description').text(),
        schema,
      });
    }
  }
  readToolChoice(field(root, 'toolConfig', 'functionCallingConfig'), conversation);
  readGenerationConfig(field(root, 'generationConfig'), conversation.options, notes);
  if (field(root, 'cachedContent').present) notes.refuse('cachedContent', 'content that Google holds');
  root.ignore('model', 'fallbacks');
  return conversation;
}

/** An SDK may keep a streamed answer in its chunks. Only joined are they the text that the model wrote. */
function continueAnswer(answer: Part[], more: Part[]): Part[] {
  for (const part of more) {
    const last = answer.at(-1);
    if (last?.type === 'text' && part.type === 'text') last.text += part.text;
    else if (last?.type === 'reasoning' && part.type === 'reasoning' && !last.signature)
      Object.assign(last, part, { text: part.signature && part.text ? part.text : last.text + part.text });
    else answer.push(part);
  }
  return answer;
}

function readPart(part: JsonNode, notes: TranslationNotes): Part[] {
  const token = field(part, 'thoughtSignature').text();
  const [text, call, result] = [
    part.get('text').text(),
    field(part, 'functionCall'),
    field(part, 'functionResponse'),
  ];
  if (part.get('thought').boolean())
    return [openReasoning(text ?? '', isEnvelope(token) ? token : undefined, { issuer: 'gemini' })];
  if (call.present) {
    const signed = isEnvelope(token)
      ? openBundle(token)
      : { signature: token ? { issuer: 'gemini', data: token } : undefined };
    return [
      {
        type: 'tool-call',
        id: call.get('id').text() ?? '',
        name: call.get('name').requiredText(),
        args: call.get('args').rawObject() ?? '{}',
        ...signed,
      },
    ];
  }
  if (result.present) {
    const response = result.get('response');
    const { output, error, ...rest } = asObject(response.value);
    const lone =
      Object.keys(rest).length === 0 && (output === undefined) !== (error === undefined)
        ? (output ?? error)
        : undefined;
    const content = [
      textPart(typeof lone === 'string' ? lone : (response.rawObject() ?? '')),
      ...result
        .get('parts')
        .items()
        .map((inner) => readMedia(inner, notes)),
    ];
    return [
      {
        type: 'tool-result',
        callId: result.get('id').text() ?? '',
        name: result.get('name').requiredText(),
        content,
        isError: error !== undefined && output === undefined,
      },
    ];
  }
  const ownTool = OWN_TOOL_PARTS.find((name) => field(part, name).present);
  if (ownTool) notes.drop(`contents[].parts[].${ownTool}`);
  if (text !== undefined) return [textPart(text)];
  return ownTool || (token && part.names().length === 1) ? [] : [readMedia(part, notes)];
}

/** Google's Python SDK writes base64 in the URL-safe alphabet, which nobody else reads. */
const plainBase64 = (data: string) =>
  data.includes('-') || data.includes('_') ? Buffer.from(data, 'base64').toString('base64') : data;

function readMedia(part: JsonNode, notes: TranslationNotes): MediaPart {
  const [inline, file] = [field(part, 'inlineData'), field(part, 'fileData')];
  if (!inline.present && !file.present) notes.refuse(part.path, 'a part of this kind');
  const holder = inline.present ? inline : file;
  const mime = field(holder, 'mimeType').text();
  const source = inline.present
    ? { base64: plainBase64(inline.get('data').requiredText()) }
    : { url: field(file, 'fileUri').requiredText() };
  if (source.url?.includes('generativelanguage.googleapis.com/'))
    notes.refuse(part.path, 'a file that Google holds. Send its data instead');
  const media = mediaPart(part, 'document', mime, source, field(holder, 'displayName').text());
  return { ...media, kind: kindOfMime(media.mime) };
}

/** From Google's own dialect, which has types in capitals, `nullable`, and counts as strings. */
function jsonSchemaOf(root: JsonNode): string | undefined {
  eachSchema(root, (schema) => {
    const type = schema.get('type');
    const name = typeof type.value === 'string' ? type.value.toLowerCase() : undefined;
    if (name === 'type_unspecified') type.remove();
    else if (name) type.set(schema.get('nullable').value ? [name, 'null'] : name);
    for (const own of ['nullable', 'propertyOrdering']) field(schema, own).remove();
    for (const keyword of [
      'anyOf',
      'minItems',
      'maxItems',
      'minLength',
      'maxLength',
      'minProperties',
      'maxProperties',
    ]) {
      const node = field(schema, keyword);
      if (typeof node.value === 'string') node.set(Number(node.value));
      if (node.present) node.rename(keyword);
    }
  });
  return root.rawObject();
}

function readToolChoice(config: JsonNode, conversation: Conversation): void {
  const mode = config.get('mode').text()?.toUpperCase();
  const allowed = field(config, 'allowedFunctionNames').texts() ?? [];
  const [only] = allowed;
  const names = new Set(allowed);
  if (allowed.length > 1 || (only && mode !== 'ANY'))
    conversation.tools = conversation.tools.filter(({ name }) => names.has(name));
  const forced = only && allowed.length === 1 ? { name: only } : 'required';
  conversation.options.set(
    'toolChoice',
    mode === 'ANY' ? forced : mode === 'NONE' ? 'none' : undefined,
    config,
  );
}

function readGenerationConfig(config: JsonNode, options: OptionSet, notes: TranslationNotes): void {
  for (const [option, name] of Object.entries(OUTPUT_OPTIONS)) {
    const value = field(config, name).number();
    options.set(
      option as keyof typeof OUTPUT_OPTIONS,
      value === 0 && name.endsWith('Penalty') ? undefined : value,
      field(config, name),
    );
  }
  const stop = field(config, 'stopSequences').texts();
  options.set('stop', stop?.length ? stop : undefined, field(config, 'stopSequences'));

  const mime = field(config, 'responseMimeType');
  const schema =
    field(config, 'responseJsonSchema').rawObject() ?? jsonSchemaOf(field(config, 'responseSchema'));
  if (mime.text() === 'application/json') options.set('format', { schema }, mime);
  else if (mime.present && mime.text() !== 'text/plain') notes.dropIfAllowed(mime.path);

  const thinking = field(config, 'thinkingConfig');
  const budget = field(thinking, 'thinkingBudget').integer(-1);
  const level = field(thinking, 'thinkingLevel').text()?.toLowerCase();
  const effort = budget === 0 ? 'none' : EFFORTS.find((name) => name === level);
  const asked = field(thinking, 'includeThoughts').boolean() || budget !== undefined || effort !== undefined;
  options.set(
    'reasoning',
    asked ? { effort, budget: budget !== undefined && budget > 0 ? budget : undefined } : undefined,
    thinking,
  );

  const unmet = {
    candidateCount: (field(config, 'candidateCount').number() ?? 1) > 1,
    responseLogprobs: field(config, 'responseLogprobs').boolean(),
    responseModalities: field(config, 'responseModalities')
      .texts()
      ?.some((name) => name.toUpperCase() !== 'TEXT'),
  };
  for (const [name, asked] of Object.entries(unmet)) if (asked) notes.dropIfAllowed(field(config, name).path);
}
