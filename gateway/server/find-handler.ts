import { header } from '../base/headers.ts';
import { AsyncJob, asyncPoll, asyncReplay } from '../features/async/async-job.ts';
import { billingRoute } from '../features/billing/billing-route.ts';
import { executeRoute, mcpRoute } from '../features/mcp/routes.ts';
import { findEndpoint, findListing, operationOf } from '../protocols/paths.ts';
import type { ClientProtocol, Endpoint, FormEndpoint, RequestContext } from '../protocols/protocol.ts';
import type { Exchange } from '../request/exchange.ts';
import { handleInference } from '../request/handle-inference.ts';
import { handleLocal, type LocalRoute } from '../request/handle-local.ts';
import type { StoredObjectKind } from '../stores/stored-object.ts';
import { modelList, storedObjectList } from './list-routes.ts';

export interface Handler {
  protocol: ClientProtocol;
  run(exchange: Exchange): Promise<void>;
}

const ASYNC =
  /^\/async(\/(?:chat\/completions|completions|responses|embeddings|rerank|audio\/\w+|images\/\w+))(?:\/([-0-9a-f]{1,36}))?$/;
/** Those whose SDKs show the `id` of a reply, so that a caller can poll with it. */
const ASYNC_BY_HEADER = ['/chat/completions', '/completions', '/responses', '/messages'];
const LISTS = new Map<string, StoredObjectKind>([
  ['/files', 'file'],
  ['/batches', 'batch'],
  ['/videos', 'video'],
]);

/** What serves a client's method and path. */
export function findHandler(
  method: string,
  path: string,
  { query, headers }: RequestContext,
): Handler | undefined {
  const endpoint = findEndpoint(method, path, query);
  if (endpoint) return inference(endpoint, path, headers);

  const operation = operationOf(path);
  if (operation === '/mcp' || path === '/mcp' || path === '/mcp/') return own(mcpRoute);
  if (operation === '/mcp/tool/execute' && method === 'POST') return own(executeRoute);
  const [, deferred = '', jobId] = ASYNC.exec(operation) ?? [];
  const later = deferred ? findEndpoint('POST', `/v1${deferred}`, query) : undefined;
  if (later && method === 'POST' && !jobId)
    return {
      protocol: later.protocol,
      run: (exchange) => handleInference(exchange, later, new AsyncJob(exchange, deferred)),
    };
  if (method === 'POST') return operation === '/billing' ? own(billingRoute) : undefined;
  if (method !== 'GET') return undefined;
  if (later && jobId) return own(asyncPoll(deferred, jobId));
  const kind = LISTS.get(operation);
  if (kind) return own(storedObjectList(kind));
  const listing = findListing(path, headers);
  return listing && own(modelList(listing));
}

function inference(
  endpoint: Endpoint | FormEndpoint,
  path: string,
  headers: RequestContext['headers'],
): Handler {
  const { protocol } = endpoint;
  const jobId = header(headers, 'x-bf-async-id');
  const operation = jobId || header(headers, 'x-bf-async')?.toLowerCase() === 'true' ? operationOf(path) : '';
  if (!ASYNC_BY_HEADER.includes(operation))
    return { protocol, run: (exchange) => handleInference(exchange, endpoint) };
  if (jobId) return own(asyncReplay(protocol, operation, jobId));
  return {
    protocol,
    run: (exchange) => handleInference(exchange, endpoint, new AsyncJob(exchange, operation)),
  };
}

const own = (route: LocalRoute): Handler => ({
  protocol: route.protocol,
  run: (exchange) => handleLocal(exchange, route),
});
