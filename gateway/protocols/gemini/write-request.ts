import { writeBody } from '../../base/json-pieces.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { Raw, unlessEmpty } from '../../base/json-text.ts';
import { answerThroughTool } from '../neutral/answer-tool.ts';
import { keepParts, liftResultMedia, objectArgs, replayedArgs } from '../neutral/arrange.ts';
import { markedParts } from '../neutral/cache-marks.ts';
import { isMadeCallId } from '../neutral/call-ids.ts';
import {
  type Conversation,
  joinText,
  type MediaPart,
  type OptionSet,
  type Part,
  partsOfType,
  type ToolResultPart,
  type Turn,
} from '../neutral/conversation.ts';
import { askInWords, takerOf } from '../neutral/fit.ts';
import { describeMedia } from '../neutral/media.ts';
import { toolSchema } from '../neutral/schemas.ts';
import type { BridgeTarget } from '../protocol.ts';
import { generatePath, issuerOf, NO_SIGNATURE, ON_THOUGHT } from './fields.ts';
import { planThinking } from './thinking.ts';

const MAX_STOPS = 5;
const MODES = { auto: 'AUTO', none: 'NONE', required: 'ANY' };

export const takesFormat = ({ tools }: Conversation, target: BridgeTarget): boolean =>
  tools.length === 0 || target.model.rules.formatWithTools !== false;

export function writeGeminiRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  const { notes } = target;
  liftResultMedia(conversation);
  const native = takesFormat(conversation, target);
  if (!native) answerThroughTool(conversation);
  keepParts(
    conversation,
    (part) => part.type !== 'reasoning' || part.signature?.issuer === issuerOf(target),
    notes,
  );
  askInWords(conversation, target);
  const { system, turns, tools, options } = conversation;
  const take = takerOf(conversation, target.model.rules.refuses);
  if (markedParts(conversation).length > 0) notes.drop('cache_control');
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
    contents: turns.flatMap((turn, index) =>
      writeTurn(turn, ownIds(turn.role === 'user' ? turns[index - 1] : turn, target), target),
    ),
    tools: tools.length > 0 ? [{ functionDeclarations: declarations }] : undefined,
    toolConfig: choice && {
      functionCallingConfig:
        typeof choice === 'object'
          ? { mode: 'ANY', allowedFunctionNames: [choice.name] }
          : { mode: MODES[choice] },
    },
    generationConfig: unlessEmpty({
      maxOutputTokens: options.take('maxTokens'),
      temperature: take('temperature'),
      topP: take('top_p'),
      topK: take('top_k'),
      seed: take('seed'),
      presencePenalty: take('presence_penalty'),
      frequencyPenalty: take('frequency_penalty'),
      stopSequences: (options.peek('stop')?.length ?? 0) > MAX_STOPS ? undefined : take('stop'),
      responseMimeType: format && 'application/json',
      responseJsonSchema: format?.schema && new Raw(format.schema),
      thinkingConfig: writeThinking(options, target),
    }),
  };
  return { path: generatePath(target, stream), body: writeBody(body) };
}

function writeThinking(options: OptionSet, { model, notes }: BridgeTarget) {
  const asked = options.peek('reasoning');
  const plan = asked && planThinking(asked, model.rules);
  if (plan || asked?.effort === 'none') options.take('reasoning');
  if (plan?.changed) notes.change(options.fieldOf('reasoning'));
  return plan?.config;
}

/** The ids that Gemini gave in a turn of its own. An endpoint that gives none may refuse the field. */
function ownIds(turn: Turn | undefined, target: BridgeTarget): Set<string> {
  const calls = partsOfType(turn?.parts ?? [], 'tool-call');
  const isOwn = calls.some(({ signature }) => signature?.issuer === issuerOf(target));
  return new Set(isOwn ? calls.map(({ id }) => id).filter((id) => !isMadeCallId(id)) : []);
}

/** Results have a turn to themselves, with exactly one part for each call. */
function writeTurn({ role, parts }: Turn, ids: Set<string>, target: BridgeTarget): object[] {
  const firstCall = parts.find(({ type }) => type === 'tool-call');
  const groups = [
    parts.filter(({ type }) => type === 'tool-result'),
    parts.filter(({ type }) => type !== 'tool-result'),
  ];
  return groups
    .filter((group) => group.length > 0)
    .map((group) => {
      const written: JsonObject[] = [];
      for (const part of group) {
        const last = written.at(-1);
        // A text's signature travels after it.
        if (
          part.type === 'reasoning' &&
          part.signature?.id !== ON_THOUGHT &&
          last?.text &&
          !last.thoughtSignature
        )
          last.thoughtSignature = part.signature?.data;
        else written.push(writePart(part, part === firstCall, ids, target));
      }
      return { role: role === 'user' ? 'user' : 'model', parts: written };
    });
}

function writePart(part: Part, isFirstCall: boolean, ids: Set<string>, target: BridgeTarget): JsonObject {
  const ifOwn = (id: string) => (ids.has(id) ? id : undefined);
  switch (part.type) {
    case 'media':
      return { ...writeMedia(part, target) };
    case 'tool-result':
      return { functionResponse: { id: ifOwn(part.callId), name: part.name, response: responseOf(part) } };
    case 'tool-call': {
      const own = part.signature?.issuer === issuerOf(target) ? part.signature.data : undefined;
      const thoughtSignature =
        own ?? (isFirstCall && target.model.rules.signedCalls ? NO_SIGNATURE : undefined);
      return {
        functionCall: { id: ifOwn(part.id), name: part.name, args: new Raw(replayedArgs(part)) },
        thoughtSignature,
      };
    }
    case 'reasoning':
      return {
        text: part.text,
        thought: part.signature?.id === ON_THOUGHT || undefined,
        thoughtSignature: part.signature?.data,
      };
    case 'text':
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
