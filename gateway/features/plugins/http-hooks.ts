import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { Exchange } from '../../request/exchange.ts';
import { KEY_HEADERS } from '../../request/identify/identify.ts';
import type { WholeReply } from '../../request/relay/client-connection.ts';
import { replyFields } from '../../request/relay/extra-fields.ts';
import { LocalReply } from '../../request/relay/local-reply.ts';
import { replyHeaders } from '../../request/relay/reply-headers.ts';
import { ChunkHooks } from './chunk-hooks.ts';
import { PluginRefusal } from './hook-results.ts';
import type { PluginRun } from './plugin-run.ts';

const CREDENTIALS = new Set([...KEY_HEADERS, 'cookie', 'proxy-authorization', 'x-amz-security-token']);

/** HTTP/2's `:path` has the query, which may hold a key. */
const asTexts = (headers: IncomingHttpHeaders | OutgoingHttpHeaders): Record<string, string> =>
  Object.fromEntries(
    Object.entries(headers).flatMap(([name, value]) =>
      value === undefined || CREDENTIALS.has(name) || name.startsWith(':') ? [] : [[name, String(value)]],
    ),
  );

function editHeaders(
  headers: IncomingHttpHeaders | OutgoingHttpHeaders,
  edits: Record<string, string | null> = {},
): void {
  for (const [name, value] of Object.entries(edits)) {
    if (value === null) delete headers[name];
    else headers[name] = value;
  }
}

/** Adds each run to `entered` in turn, and gives the body as they leave it. Throws a LocalReply or a refusal. */
export async function runHttpPre(
  exchange: Exchange,
  runs: readonly PluginRun[],
  entered: PluginRun[],
  given: Buffer | undefined,
): Promise<Buffer | undefined> {
  const { client, incoming, context } = exchange;
  const original = given?.toString();
  let body = original;
  client.buffersWholeReply = true;

  for (const run of runs) {
    entered.push(run);
    const path = incoming.url?.split('?', 1)[0] ?? '';
    const result = await run.call('httpPre', {
      method: incoming.method ?? '',
      path,
      headers: asTexts(context.headers),
      body,
    });
    if (result instanceof PluginRefusal) throw result;
    if (result?.answer) throw new LocalReply(result.answer);
    editHeaders(context.headers, result?.headers);
    if (given) body = result?.body ?? body;
  }

  const chunkRuns = runs.filter(({ plugin }) => plugin.streamChunk).reverse();
  if (chunkRuns.length > 0) client.filter = new ChunkHooks(chunkRuns, exchange);
  return body === original ? given : Buffer.from(body ?? '');
}

/** Leaves the plugins that were entered, last first, and then lets a whole reply go. */
export async function runHttpPost(exchange: Exchange, runs: readonly PluginRun[]): Promise<void> {
  const { client, protocol } = exchange;
  await client.filter?.idle;
  let reply = client.takeBufferedReply();
  for (const run of runs.toReversed()) {
    if (!run.plugin.httpPost) continue;
    const result = await run.call('httpPost', {
      status: reply?.status ?? exchange.status,
      headers: asTexts(reply?.headers ?? {}),
      body: reply && isText(reply) ? reply.body.toString() : undefined,
    });
    if (!reply || !result) continue;
    if (result instanceof PluginRefusal) {
      exchange.error = result;
      const headers = {
        ...replyHeaders(exchange, undefined),
        ...protocol.errorHeaders?.(result),
        'content-type': 'application/json',
      };
      reply = {
        status: result.status,
        headers,
        body: Buffer.from(protocol.errorBody(result, replyFields(exchange, undefined))),
      };
      continue;
    }
    editHeaders(reply.headers, result.headers);
    if (result.body !== undefined) reply.body = Buffer.from(result.body);
    if (result.status !== undefined && result.status !== reply.status) {
      reply.status = result.status;
      exchange.error = undefined;
    }
  }
  if (!reply) return;
  // Node throws on trailers where there can be no body.
  if (reply.status === 204 || reply.status === 304) client.trailers = undefined;
  client.sendWhole(reply);
}

const isText = ({ headers }: WholeReply) => /json|^text\//.test(String(headers['content-type']));
