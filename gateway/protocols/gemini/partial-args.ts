import { badReply } from '../../base/errors.ts';
import { asText, type JsonObject } from '../../base/json-text.ts';

const STEP = /\.([^.[]+)|\[(\d{1,5})\]|\[(['"])(.*?)\3\]/g;
const MAX_DEPTH = 100;

type Container = Record<string | number, unknown>;

/** Vertex can stream a call's arguments as values at JSON paths, and a string in several pieces. */
export function addPartialArg(args: JsonObject, piece: JsonObject): void {
  const steps = [...asText(piece.jsonPath).matchAll(STEP)].map(([, name, index, , quoted]) =>
    index === undefined ? (name ?? quoted ?? '') : Number(index),
  );
  const last = steps.at(-1);
  if (last === undefined || steps.length > MAX_DEPTH)
    throw badReply('streamed an argument without a usable path');
  let parent: Container = args;
  for (const [position, step] of steps.slice(0, -1).entries()) {
    const known = Object.hasOwn(parent, step) && parent[step];
    if (typeof known !== 'object' || known === null)
      put(parent, step, typeof steps[position + 1] === 'number' ? [] : {});
    parent = parent[step] as Container;
  }
  const { stringValue, numberValue, boolValue } = piece;
  put(
    parent,
    last,
    typeof stringValue === 'string'
      ? asText(parent[last]) + stringValue
      : (numberValue ?? boolValue ?? ('nullValue' in piece ? null : (parent[last] ?? null))),
  );
}

/** Not by assignment, which would give "__proto__" its special meaning. */
function put(parent: Container, key: string | number, value: unknown): void {
  if (!Reflect.defineProperty(parent, key, { value, enumerable: true, writable: true, configurable: true }))
    throw badReply('streamed an argument without a usable path');
}
