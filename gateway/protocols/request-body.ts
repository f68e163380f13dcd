import { isAscii, isUtf8 } from 'node:buffer';
import { MAX_MODEL_LENGTH } from '../../crds/schema/fields.ts';
import type { Api } from '../../crds/vendors.ts';
import { badRequest } from '../base/errors.ts';
import { JsonOverLimit, parseWithin, REQUEST_LIMITS } from '../base/json-limits.ts';
import { JsonNode } from '../base/json-node.ts';
import { isObject } from '../base/json-text.ts';
import { MEGABYTE, makeRoom } from '../base/memory.ts';
import { bodyUser } from './body-user.ts';
import type { BridgeTarget, InferenceRequest, StateRef } from './protocol.ts';

/** What reading a request has in common in every protocol. */

const MAX_FALLBACKS = 16;
const MAX_FIELDS = 1000;

/** `governed` are the top-level fields that Weir acts on. */
export function readJsonBody(body: Buffer, governed: readonly string[]): JsonNode {
  if (!isUtf8(body))
    throw badRequest(
      'The request body is not UTF-8. Send JSON in UTF-8, and name any compression in Content-Encoding.',
    );
  const source = body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf ? body.subarray(3) : body;
  // Its text, and then its values.
  makeRoom(source.length * (source.length > MEGABYTE && isAscii(source) ? 3 : 4));
  const text = source.toString();
  let json: unknown;
  try {
    json = parseWithin(text, REQUEST_LIMITS);
  } catch (error) {
    if (error instanceof JsonOverLimit) throw badRequest(`The request body ${error.message}.`);
    const where = /at position \d+/.exec((error as Error).message)?.[0];
    throw badRequest(`The request body is not valid JSON${where ? ` ${where}` : ''}.`);
  }
  if (!isObject(json)) throw badRequest('The request body must be a JSON object.');
  const root = JsonNode.withSource(json, text, source);
  refuseAmbiguity(root, governed);
  // OpenRouter would serve any of these, unseen by allow-lists and prices.
  if (root.get('models').present)
    root.get('models').fail('Write "fallbacks" instead, so that each model is checked and priced.');
  return root;
}

/** Parsers differ on repeated names, and Go's ignores case: the provider could read another model or cap. */
export function refuseAmbiguity(object: JsonNode, governed: readonly string[]): void {
  const seen = new Set<string>();
  const names = object.names();
  if (names.length > MAX_FIELDS)
    throw badRequest(`${object.path || 'The request body'} has more than ${MAX_FIELDS} fields.`);
  for (const name of names) {
    if (seen.has(name)) object.get(name).fail('The field appears twice. Send it once.');
    seen.add(name);
    // Node 24's JSON.parse can misread a name with an escape as one with a backslash that it saw earlier.
    if (!Object.hasOwn(object.value as object, name))
      object.get(name).fail('Write this name without escapes.');
    if (governed.includes(name)) continue;
    const folded = /[^a-z_]/.test(name) ? name.toUpperCase().toLowerCase() : name;
    const meant = governed.find((field) => field.length === folded.length && field.toLowerCase() === folded);
    if (meant) object.get(name).fail(`Write it as "${meant}".`);
  }
}

/** The models, and whom they are asked for. The model is from the path where the protocol has it there. */
export function readModels(
  root: JsonNode,
  fromPath?: string,
): Pick<InferenceRequest, 'model' | 'fallbacks' | 'user'> {
  const field = root.get('model');
  const fallbacks = root.get('fallbacks').items();
  if (fallbacks.length > MAX_FALLBACKS) root.get('fallbacks').fail(`Write at most ${MAX_FALLBACKS} items.`);
  return {
    user: bodyUser(root),
    model: checkModel(
      fromPath ?? field.text() ?? field.fail('Missing. Name a model, such as "openai/gpt-4o".'),
      field,
    ),
    fallbacks: fallbacks.map((item) =>
      checkModel(
        typeof item.value === 'string'
          ? item.value
          : item.fail('Write "provider/model". Weir makes the fallback, so that it is checked and priced.'),
        item,
      ),
    ),
  };
}

function checkModel(name: string, field: JsonNode): string {
  // A model can become part of a URL, where dots alone would mean another path.
  const sound = name.length <= MAX_MODEL_LENGTH && /^[!-~]+$/.test(name) && !/(^|\/)\.+(\/|$)/.test(name);
  return sound ? name : field.fail('Write a model name, such as "openai/gpt-4o".');
}

/** The raw items, for a list that every request of its kind needs. */
export function requireList(field: JsonNode, advice: string): unknown[] {
  if (!Array.isArray(field.value)) field.fail(field.present ? 'Write a list.' : `Missing. ${advice}`);
  return field.value.length > 0 ? field.value : field.fail('Write at least 1 item.');
}

/** Whether the client asks for a stream's usage. The provider must read the same, or it would send none. */
export function includesUsage(root: JsonNode): boolean {
  const options = root.get('stream_options');
  refuseAmbiguity(options, ['include_usage']);
  return options.get('include_usage').boolean() === true;
}

export function shortText(field: JsonNode): string | undefined {
  const text = field.text();
  return text !== undefined && text.length > 512 ? field.fail('Write at most 512 characters.') : text;
}

export function requireApi({ provider }: Pick<BridgeTarget, 'provider'>, api: Api): void {
  if (!provider.vendor.apis.includes(api))
    throw badRequest(`model: Provider "${provider.name}" has no ${api} API.`, 'model');
}

/** Files are for the key that uploaded them, and exist only at the provider key that took them. */
export const fileRefs = (ids: unknown[], field: string, isRead = false): StateRef[] =>
  ids
    .filter((id) => typeof id === 'string' && id !== '')
    .map((id) => ({ id: String(id), field, need: 'own', kind: 'file', isRead }));

/** For a body that `readJsonBody` has accepted. */
export const reparse = (body: Buffer): JsonNode => JsonNode.parse(body.toString().replace(/^\ufeff/, ''));
