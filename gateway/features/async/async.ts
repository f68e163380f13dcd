import { header } from '../../base/headers.ts';
import { findEndpoint, operationOf } from '../../protocols/paths.ts';
import type { Endpoint, FormEndpoint } from '../../protocols/protocol.ts';
import type { Feature, Handler, RequestLine } from '../../request/features.ts';
import { handleInference } from '../../request/handle-inference.ts';
import { localHandler } from '../../request/handle-local.ts';
import { AsyncRequest, asyncPoll, asyncReplay } from './async-request.ts';

const ASYNC =
  /^\/async(\/(?:chat\/completions|completions|responses|embeddings|rerank|audio\/\w+|images\/\w+))(?:\/([-0-9a-f]{1,36}))?$/;
/** Those whose SDKs show the `id` of a reply, so that a caller can poll with it. */
const ASYNC_BY_HEADER = ['/chat/completions', '/completions', '/responses', '/messages'];

/** Gives the caller an id to poll, as soon as its request has been read. */
export const asyncFeature = (): Feature => ({
  findHandler: (request) => (request.endpoint ? byHeader(request, request.endpoint) : byPath(request)),
});

function byHeader({ path, headers }: RequestLine, endpoint: Endpoint | FormEndpoint): Handler | undefined {
  const id = header(headers, 'x-bf-async-id');
  if (!id && header(headers, 'x-bf-async')?.toLowerCase() !== 'true') return undefined;
  const operation = operationOf(path);
  if (!ASYNC_BY_HEADER.includes(operation)) return undefined;
  return id ? localHandler(asyncReplay(endpoint.protocol, operation, id)) : submit(endpoint, operation);
}

function byPath({ method, path, query }: RequestLine): Handler | undefined {
  const [, operation, id] = ASYNC.exec(operationOf(path)) ?? [];
  const endpoint = operation && findEndpoint('POST', `/v1${operation}`, query);
  if (!endpoint) return undefined;
  if (id) return method === 'GET' ? localHandler(asyncPoll(operation, id)) : undefined;
  return method === 'POST' ? submit(endpoint, operation) : undefined;
}

const submit = (endpoint: Endpoint | FormEndpoint, operation: string): Handler => ({
  protocol: endpoint.protocol,
  async run(exchange) {
    const request = new AsyncRequest(exchange, operation);
    exchange.hooks.push({ aroundRequest: (_endpoint, next) => request.accept().then(next) });
    await handleInference(exchange, endpoint).finally(() => request.finish());
  },
});
