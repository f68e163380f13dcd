import { Raw, unlessEmpty, writeJson } from '../../base/json-text.ts';
import { answerThroughTool } from '../neutral/answer-tool.ts';
import { keepParts, liftResultMedia, objectArgs, replayedArgs } from '../neutral/arrange.ts';
import {
  type Conversation,
  joinText,
  type MediaPart,
  type OptionSet,
  type Part,
  type ToolResultPart,
  type Turn,
} from '../neutral/conversation.ts';
import { describeMedia } from '../neutral/media.ts';
import { budgetOf, effortOf } from '../neutral/reasoning.ts';
import { toolSchema } from '../neutral/schemas.ts';
import type { BridgeTarget } from '../protocol.ts';
import { generatePath, issuerOf, NO_SIGNATURE, versionOf } from './fields.ts';

const MAX_STOPS = 5;
const BUDGET_RANGE = { min: 512, max: 24_576 };
const MODES = { auto: 'AUTO', none: 'NONE', required: 'ANY' };

/** Before version 3, Gemini refuses a response format beside tools. */
export const takesFormat = ({ tools }: Conversation, target: BridgeTarget): boolean =>
  tools.length === 0 || versionOf(target) >= 3;

export function writeGeminiRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const { notes } = target;
  liftResultMedia(conversation);
  const native = takesFormat(conversation, target);
  if (!native) answerThroughTool(conversation);
  keepParts(conversation, ({ type }) => type !== 'reasoning', notes);
  const { system, turns, tools, options } = conversation;
  if (
    [...system, ...tools, ...turns.flatMap(({ parts }) => parts)].some(
      (part) => 'cache' in part && part.cache,
    )
  )
    notes.drop('cache_control');
  if (tools.some(({ strict }) => strict)) notes.drop('tools[].strict');
  const choice = tools.length > 0 ? options.take('toolChoice') : undefined;
  const format = native ? options.take('format') : undefined;
  const declarations = tools.map(({ name, description, schema }) => ({
    name,
    description,
    parametersJsonSchema: new Raw(toolSchema(schema)),
  }));
  const body = {
    systemInstruction: system.length > 0 ? { parts: system.map(({ text }) => ({ text })) } : undefined,
    contents: turns.flatMap((turn) => writeTurn(turn, target)),
    tools: tools.length > 0 ? [{ functionDeclarations: declarations }] : undefined,
    toolConfig: choice && {
      functionCallingConfig:
        typeof choice === 'object'
          ? { mode: 'ANY', allowedFunctionNames: [choice.name] }
          : { mode: MODES[choice] },
    },
    generationConfig: unlessEmpty({
      maxOutputTokens: options.take('maxTokens'),
      temperature: options.take('temperature'),
      topP: options.take('topP'),
      topK: options.take('topK'),
      seed: options.take('seed'),
      presencePenalty: options.take('presencePenalty'),
      frequencyPenalty: options.take('frequencyPenalty'),
      stopSequences: (options.peek('stop')?.length ?? 0) > MAX_STOPS ? undefined : options.take('stop'),
      responseMimeType: format && 'application/json',
      responseJsonSchema: format?.schema && new Raw(format.schema),
      thinkingConfig: writeThinking(options, target),
    }),
  };
  return { path: generatePath(target, stream), body: writeJson(body) };
}

function writeThinking(options: OptionSet, target: BridgeTarget) {
  const version = versionOf(target);
  const asked =
    version >= 2.5 || options.peek('reasoning')?.effort === 'none' ? options.take('reasoning') : undefined;
  if (!asked || version < 2.5) return undefined;
  const pro = target.model.base.includes('pro');
  const effort = effortOf(asked);
  const includeThoughts = effort !== 'none';
  if (effort === undefined) return { includeThoughts };
  const changed = () => target.notes.change(options.fieldOf('reasoning'));

  if (version < 3 || asked.budget !== undefined) {
    // Pro cannot stop thinking altogether.
    const thinkingBudget =
      effort === 'none' && !pro ? 0 : Math.min(Math.max(budgetOf(asked), BUDGET_RANGE.min), BUDGET_RANGE.max);
    if (thinkingBudget !== budgetOf(asked)) changed();
    return { includeThoughts, thinkingBudget };
  }
  const lowest = pro ? 'low' : 'minimal';
  const level = {
    none: lowest,
    minimal: lowest,
    low: 'low',
    medium: pro && version === 3 ? 'high' : 'medium',
    high: 'high',
    xhigh: 'high',
    max: 'high',
  }[effort];
  if (level !== effort) changed();
  return { includeThoughts, thinkingLevel: level.toUpperCase() };
}

/** Results have a turn to themselves, with exactly one part for each call. */
function writeTurn({ role, parts }: Turn, target: BridgeTarget): object[] {
  const firstCall = parts.find(({ type }) => type === 'tool-call');
  const groups = [
    parts.filter(({ type }) => type === 'tool-result'),
    parts.filter(({ type }) => type !== 'tool-result'),
  ];
  return groups
    .filter((group) => group.length > 0)
    .map((group) => ({
      role: role === 'user' ? 'user' : 'model',
      parts: group.map((part) => writePart(part, part === firstCall, target)),
    }));
}

function writePart(part: Part, isFirstCall: boolean, target: BridgeTarget): object {
  switch (part.type) {
    case 'media':
      return writeMedia(part, target);
    case 'tool-result':
      return { functionResponse: { name: part.name, response: responseOf(part) } };
    case 'tool-call': {
      const own = part.signature?.issuer === issuerOf(target) ? part.signature.data : undefined;
      const thoughtSignature = own ?? (isFirstCall && versionOf(target) >= 3 ? NO_SIGNATURE : undefined);
      return { functionCall: { name: part.name, args: new Raw(replayedArgs(part)) }, thoughtSignature };
    }
    default:
      return { text: part.text };
  }
}

function responseOf({ content, isError }: ToolResultPart): object {
  const text = joinText(content);
  // Gemini reads "$ref" in a response as a pointer to one of its parts.
  const object =
    !isError && text.trimStart().startsWith('{') && !text.includes('"$ref"') ? objectArgs(text) : undefined;
  return object ? new Raw(object) : { [isError ? 'error' : 'output']: text };
}

function writeMedia(media: MediaPart, { notes }: BridgeTarget): object {
  const { kind, source } = media;
  const mimeType =
    media.mime ??
    { image: 'image/jpeg', document: 'application/pdf', video: 'video/mp4', audio: 'audio/mpeg' }[kind];
  if (/msword|ms-excel|officedocument/.test(mimeType)) notes.refuse(media.field, describeMedia(media));
  if (source.url === undefined) return { inlineData: { mimeType, data: source.base64 } };
  return /^(https?|gs):\/\//.test(source.url)
    ? { fileData: { mimeType, fileUri: source.url } }
    : notes.refuse(media.field, describeMedia(media));
}
