import { JsonNode } from '../../base/json-node.ts';
import type { ClientWire } from '../../protocols/protocol.ts';
import { reparse } from '../../protocols/request-body.ts';
import {
  type ToolAnswer,
  type ToolFormat,
  type ToolOffer,
  toolFormatOf,
} from '../../protocols/tool-formats.ts';

/** The work on a request's body, as tasks that a worker thread can run. */

export const EDIT_REQUEST = import.meta.url;

const formatOf = (wire: ClientWire) => toolFormatOf(wire) as ToolFormat;

/** Which of `names` the request has for tools of its own. */
export function takenNames(body: Buffer, wire: ClientWire, names: string[]): string[] {
  const own = new Set(formatOf(wire).names(reparse(body)));
  return names.filter((name) => own.has(name));
}

export function withOffer(body: Buffer, wire: ClientWire, tools: ToolOffer[]): Buffer {
  const root = reparse(body);
  formatOf(wire).offer(root, tools);
  return Buffer.from(root.toText());
}

export function withAnswers(body: Buffer, wire: ClientWire, reply: string, answers: ToolAnswer[]): Buffer {
  const root = reparse(body);
  formatOf(wire).continueWith(root, JsonNode.parse(reply), answers);
  return Buffer.from(root.toText());
}
