import { findEndpoint, findListing, operationOf } from '../protocols/paths.ts';
import type { RequestContext } from '../protocols/protocol.ts';
import type { Features, Handler } from '../request/features.ts';
import { handleInference } from '../request/handle-inference.ts';
import { localHandler } from '../request/handle-local.ts';
import type { StoredObjectKind } from '../stores/stored-object.ts';
import { modelList, storedObjectList } from './list-routes.ts';

const LISTS = new Map<string, StoredObjectKind>([
  ['/files', 'file'],
  ['/batches', 'batch'],
  ['/videos', 'video'],
]);

/** What serves a client's method and path. */
export function findHandler(
  features: Features,
  method: string,
  path: string,
  { query, headers }: RequestContext,
): Handler | undefined {
  const endpoint = findEndpoint(method, path, query);
  const claimed = features.findHandler({ method, path, query, headers, endpoint });
  if (claimed) return claimed;
  if (endpoint)
    return { protocol: endpoint.protocol, run: (exchange) => handleInference(exchange, endpoint) };

  if (method !== 'GET') return undefined;
  const kind = LISTS.get(operationOf(path));
  if (kind) return localHandler(storedObjectList(kind));
  const listing = findListing(path, headers);
  return listing && localHandler(modelList(listing));
}
