import { hash } from 'node:crypto';
import { badRequest } from '../../base/errors.ts';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import { isObject, minify, parseJson } from '../../base/json-text.ts';
import { EARLIER_REASONING, type TranslationNotes } from '../notes.ts';
import type { CallIdRule } from './call-ids.ts';
import { CallIds } from './call-ids.ts';
import {
  type Conversation,
  isSystemText,
  type MediaPart,
  type Part,
  partsOfType,
  type ToolCallPart,
  type ToolResultPart,
  type Turn,
  textPart,
} from './conversation.ts';

/** Brings a conversation into the shape that the strictest providers demand, and all accept. */

const TOOL_NAME = /^[A-Za-z_][\w-]{0,63}$/;
/** Each call's arguments are parsed on their own, so the limits on the body do not count what is in them. */
const MAX_ARGUMENT_CHARACTERS = 16_000_000;
/** What stands where a provider demands text and the client gave none. */
export const FILLER = '.';

const digest = (text: string, length: number) => hash('sha256', text).slice(0, length);

/**
 * Turns alternate, from a user's. Tool results come first in theirs, in the order of the calls. Blank text
 * is gone. Ids and tool names are unique and plain. Gives the client's name for each tool that was renamed.
 */
export function arrange(conversation: Conversation, idRule: CallIdRule): Map<string, string> {
  const endsWithUser = conversation.turns.at(-1)?.role === 'user';
  conversation.system = withoutBlanks(conversation.system);
  conversation.turns = mergeTurns(afterResults(conversation.turns));
  const filler = (): Turn => ({ role: 'user', parts: [textPart(FILLER)] });
  if (conversation.turns[0]?.role !== 'user') conversation.turns.unshift(filler());
  // Without its blank last turn, it would ask the model to continue its own.
  if (endsWithUser && conversation.turns.at(-1)?.role !== 'user') conversation.turns.push(filler());

  const ids = new CallIds(idRule);
  let argumentCharacters = 0;
  for (const [index, turn] of conversation.turns.entries()) {
    if (turn.role === 'user') continue;
    restoreReasoning(turn);
    const calls = partsOfType(turn.parts, 'tool-call');
    const inTurn = new Set<string>();
    const results = matchResults(calls, conversation.turns[index + 1]);
    for (const [position, call] of calls.entries()) {
      call.id = ids.ofCall(call.id, inTurn);
      inTurn.add(call.id);
      argumentCharacters += call.args.length;
      if (argumentCharacters > MAX_ARGUMENT_CHARACTERS)
        throw badRequest(
          `The arguments of earlier tool calls are over ${MAX_ARGUMENT_CHARACTERS} characters in all.`,
        );
      const result = results[position];
      if (result) result.callId = call.id;
    }
  }
  matchResults([], conversation.turns[0]);
  return renameTools(conversation);
}

/** A system message must not come between a call and its result. */
function afterResults(turns: Turn[]): Turn[] {
  const ordered: Turn[] = [];
  let [waiting, awaitsResult]: [Turn[], boolean] = [[], false];
  for (const turn of turns) {
    if (awaitsResult && turn.parts.every(isSystemText)) waiting.push(turn);
    else {
      ordered.push(turn);
      awaitsResult =
        turn.role === 'assistant' && (awaitsResult || turn.parts.some(({ type }) => type === 'tool-call'));
      if (awaitsResult) continue;
      for (const late of waiting) ordered.push(late);
      waiting = [];
    }
  }
  return ordered.concat(waiting);
}

/** Takes the reasoning that rode on the calls, unless the client has sent it back in its own place. */
function restoreReasoning(turn: Turn): void {
  const carried = partsOfType(turn.parts, 'tool-call').flatMap(({ reasoning = [] }) => reasoning);
  if (carried.length === 0 || partsOfType(turn.parts, 'reasoning').some(({ signature }) => signature)) return;
  turn.parts = [...carried, ...turn.parts.filter(({ type }) => type !== 'reasoning')];
}

function withoutBlanks<P extends Part>(parts: P[]): P[] {
  const kept: P[] = [];
  for (const part of parts) {
    if (part.type === 'tool-result') part.content = withoutBlanks(part.content);
    const before = kept.at(-1);
    if (part.type !== 'text' || /\S/.test(part.text)) kept.push(part);
    else if (part.cache && before && before.type !== 'reasoning') before.cache = part.cache;
  }
  return kept;
}

function mergeTurns(turns: Turn[]): Turn[] {
  const merged: Turn[] = [];
  for (const { role, parts: all } of turns) {
    const parts = withoutBlanks(all);
    const last = merged.at(-1);
    if (last?.role === role) for (const part of parts) last.parts.push(part);
    else if (parts.length > 0) merged.push({ role, parts });
  }
  return merged;
}

/** Reorders `turn`, and gives each call's result. A result that answers no call becomes plain content. */
function matchResults(calls: ToolCallPart[], turn: Turn | undefined): (ToolResultPart | undefined)[] {
  if (!turn) return [];
  const all = partsOfType(turn.parts, 'tool-result');
  const byId = Map.groupBy(all.toReversed(), ({ callId, name }) => callId || `name ${name}`);
  const results = calls.map(({ id, name }) => byId.get(id)?.pop() ?? byId.get(`name ${name}`)?.pop());
  for (const [position, result] of results.entries()) if (result) result.name = calls[position]?.name;
  const matched = new Set(results);
  const rest = turn.parts.flatMap((part): Part[] => {
    if (part.type !== 'tool-result') return [part];
    return matched.has(part)
      ? []
      : [textPart(`Result of tool call ${part.callId || part.name}:`), ...part.content];
  });
  turn.parts = [...results.filter((result) => result !== undefined), ...rest];
  return results;
}

function renameTools({ tools, turns, options }: Conversation): Map<string, string> {
  const originals = new Map<string, string>();
  const choice = options.peek('toolChoice');
  const parts = turns.flatMap(({ parts }) => [
    ...partsOfType(parts, 'tool-call'),
    ...partsOfType(parts, 'tool-result'),
  ]);
  for (const named of [...tools, ...parts, ...(typeof choice === 'object' ? [choice] : [])]) {
    if (named.name === undefined || TOOL_NAME.test(named.name)) continue;
    const plain = `${named.name
      .slice(0, 55)
      .replace(/[^\w-]/g, '_')
      .replace(/^(?![A-Za-z_])/, '_')
      .slice(0, 55)}_${digest(named.name, 8)}`;
    originals.set(plain, named.name);
    named.name = plain;
  }
  return originals;
}

/** The turns of the answer in progress: those since the user last did more than return tool results. */
export function currentRound(turns: readonly Turn[]): Turn[] {
  return turns.slice(
    turns.findLastIndex(({ role, parts }) => role === 'user' && parts[0]?.type !== 'tool-result') + 1,
  );
}

/** For providers whose tool results are text: media moves to just after the results, and is pointed to. */
export function liftResultMedia({ turns }: Conversation): void {
  for (const turn of turns) {
    const results = partsOfType(turn.parts, 'tool-result');
    const lifted = results.flatMap((result): Part[] => {
      const media: MediaPart[] = partsOfType(result.content, 'media');
      if (media.length === 0) return [];
      result.content = [
        ...partsOfType(result.content, 'text'),
        textPart('(The attachments follow in the next message.)'),
      ];
      return [textPart(`Attachments from tool call ${result.callId}:`), ...media];
    });
    turn.parts = [...results, ...lifted, ...turn.parts.slice(results.length)];
  }
}

/** Arguments as a JSON object, or undefined if they are not one. */
export function objectArgs(args: string): string | undefined {
  if (!/\S/.test(args)) return '{}';
  return isObject(parseJson(args, REQUEST_LIMITS)) ? minify(args) : undefined;
}

/** An earlier call with broken arguments must not make the whole conversation unusable. */
export const replayedArgs = ({ args }: ToolCallPart): string =>
  objectArgs(args) ?? JSON.stringify({ arguments: args });

/** Removes the earlier reasoning that `keep` refuses, and closes the gaps that this leaves. */
export function keepParts(
  conversation: Conversation,
  keep: (part: Part) => boolean,
  notes: Pick<TranslationNotes, 'drop'>,
): void {
  if (conversation.turns.every(({ parts }) => parts.every(keep))) return;
  notes.drop(EARLIER_REASONING);
  conversation.turns = mergeTurns(
    conversation.turns.map(({ role, parts }) => ({ role, parts: parts.filter(keep) })),
  );
}
