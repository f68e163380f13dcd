import { hash } from 'node:crypto';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import type { JsonObject } from '../../base/json-text.ts';
import { asObject, asObjects, asText, isObject, parseJson } from '../../base/json-text.ts';
import type { ReasoningPart, Signature, ToolCallPart } from '../neutral/conversation.ts';
import type { ReplyMeter } from '../neutral/reply.ts';
import type { Recipient } from '../protocol.ts';

/**
 * Servers put reasoning in members of their own on a message or a call, and want those back as they were.
 * They travel as a signature whose data is those members.
 */

/** `thinking` stands for the parts of that type in `content`. */
const TEXTS = [
  'reasoning_content',
  'reasoning',
  'reasoning_text',
  'reasoning_opaque',
  'encrypted_content',
  'tool_plan',
  'thinking',
];
const LISTS = ['reasoning_details', 'thinking_blocks'];
export const CALL_MEMBERS = ['extra_content', 'provider_specific_fields'];
export const REASONING_MEMBERS = [...TEXTS, ...LISTS, 'extra_content'];
/** A stream sends these fields of a list's item in pieces. */
const GROWING = ['text', 'summary', 'thinking'];

const issuerOf = ({ provider, model }: Recipient) =>
  `chat-${hash('sha256', `${provider.name} ${model.base}`).slice(0, 8)}`;

function addPiece(list: JsonObject[], piece: JsonObject): void {
  const last = list.at(-1);
  const continues =
    last &&
    last.type === piece.type &&
    last.index === piece.index &&
    !last.signature &&
    !last.data &&
    !piece.data &&
    (piece.id ?? last.id) === (last.id ?? piece.id);
  if (!continues) list.push({ ...piece });
  else
    for (const [name, value] of Object.entries(piece))
      if (GROWING.includes(name)) last[name] = asText(last[name]) + asText(value);
      else if (value && name !== '__proto__') last[name] = value;
}

function gather(into: JsonObject, members: JsonObject, inPieces: boolean): void {
  for (const name of TEXTS) if (asText(members[name])) into[name] = asText(into[name]) + members[name];
  for (const name of LISTS) {
    for (const item of asObjects(members[name])) {
      into[name] ??= [];
      if (inPieces) addPiece(into[name] as JsonObject[], item);
      else (into[name] as JsonObject[]).push(item);
    }
  }
  if (isObject(members.extra_content)) into.extra_content = members.extra_content;
}

/** Gathers them from a reply. */
export class KeptReasoning {
  readonly #sink: ReplyMeter;
  readonly #target: Recipient;
  #members: JsonObject = {};

  constructor(sink: ReplyMeter, target: Recipient) {
    this.#sink = sink;
    this.#target = target;
  }

  add(members: JsonObject, inPieces = true): void {
    gather(this.#members, members, inPieces);
  }

  /** Ends the reasoning so far, if there is any. */
  sign(): void {
    const members = this.#members;
    if (Object.keys(members).length === 0) return;
    this.#members = {};
    // It only repeats the details' text.
    if (members.reasoning_details) members.reasoning = undefined;
    this.#sink.sign({ issuer: issuerOf(this.#target), data: JSON.stringify(members) });
  }

  signatureOfCall(call: JsonObject): Signature | undefined {
    const members = CALL_MEMBERS.filter((name) => Object.keys(asObject(call[name])).length > 0).map(
      (name) => [name, call[name]],
    );
    const data = Buffer.from(JSON.stringify(Object.fromEntries(members))).toString('base64');
    return members.length > 0 ? { issuer: issuerOf(this.#target), data } : undefined;
  }
}

/** What this model gave with a message. Undefined if another wrote it. */
export function keptMembers(parts: readonly ReasoningPart[], target: Recipient): JsonObject | undefined {
  const issuer = parts.length > 0 && issuerOf(target);
  const own = parts.flatMap(({ signature }) => (signature?.issuer === issuer ? [signature.data] : []));
  const members: JsonObject = {};
  for (const data of own) gather(members, asObject(parseJson(data, REQUEST_LIMITS)), false);
  return own.length > 0 ? members : undefined;
}

export function keptCallMembers({ signature }: ToolCallPart, target: Recipient): JsonObject | undefined {
  if (!signature || signature.issuer !== issuerOf(target)) return undefined;
  const members = asObject(parseJson(Buffer.from(signature.data, 'base64').toString(), REQUEST_LIMITS));
  return Object.fromEntries(CALL_MEMBERS.map((name) => [name, members[name]]));
}
