import { isIP } from 'node:net';
import { badReply } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, type JsonObject, parseJson } from '../../base/json-text.ts';
import type { TranslationNotes } from '../../protocols/notes.ts';
import type { Call, Steps } from '../../protocols/protocol.ts';
import { embeddedError } from '../../protocols/provider-errors.ts';
import type { HubRoute } from './backends.ts';
import { capped } from './body-cap.ts';

/** What the backends' own shapes have in common. */

export const POLL_MS = 500;

/** The named fields as they are. */
export const pickFields = (root: JsonNode, ...names: string[]): JsonObject =>
  Object.fromEntries(names.map((name) => [name, root.get(name).value ?? undefined]));

export function dropUnread(root: JsonNode, notes: TranslationNotes): void {
  root.ignore('model', 'fallbacks', 'stream');
  for (const { path } of root.unread()) notes.drop(path);
}

export const jsonCall = ({ url, headers }: HubRoute, path: string, body: object): Call => ({
  path: url + path,
  headers,
  body: capped(JSON.stringify(body)),
});

export async function askJson({ ask }: Steps, call: Parameters<Steps['ask']>[0]): Promise<JsonObject> {
  const json = asObject(parseJson((await ask(call)).body.toString()));
  if (json.error) throw embeddedError(json);
  return json;
}

/** A reply must not send the gateway to an address inside its own network. */
export function downloadOf(given: string, { url: router }: HubRoute): Call {
  const url = URL.parse(given);
  const host = url?.hostname.replace(/^\[|\]$|\.$/g, '') ?? '';
  const outside =
    url?.protocol === 'https:' &&
    host.includes('.') &&
    !isIP(host) &&
    !/\.(local|localhost|internal|svc)$/.test(host);
  if (!url || !(outside || url.origin === new URL(router).origin))
    throw badReply('did not name a public https address for its result');
  return { method: 'GET', path: url.href, body: '', anonymous: true };
}
