import { GatewayError, recordsUnreachable } from '../../base/errors.ts';
import { cacheUseOf } from '../../features/cache/cache-use.ts';
import { runHttpPre } from '../../features/plugins/http-hooks.ts';
import type { Endpoint, FormEndpoint, InferenceRequest } from '../../protocols/protocol.ts';
import type { Exchange } from '../exchange.ts';
import { findPin } from './find-pin.ts';
import { readBody } from './read-body.ts';
import { readForm } from './read-form.ts';

/** Reads the body, and looks up what it names. */
export async function readRequest(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
): Promise<InferenceRequest> {
  const { incoming, client, context, services, spools } = exchange;
  const settings = services.settings.requests;
  const hooked = services.plugins.length > 0;
  let request: InferenceRequest;
  if ('parseForm' in endpoint && /^multipart\/form-data/i.test(incoming.headers['content-type'] ?? '')) {
    if (hooked) await runHttpPre(exchange, undefined);
    exchange.receivedBytes = Number(incoming.headers['content-length'] ?? 0);
    request = await endpoint.parseForm(await readForm(incoming, client, spools, settings), context);
  } else if (endpoint.parse) {
    let body = await readBody(exchange, settings.maxBodyMegabytes);
    if (hooked) body = (await runHttpPre(exchange, body)) ?? body;
    exchange.cacheUse = services.cache && cacheUseOf(context.headers, services.settings.cache);
    if (hooked || exchange.cacheUse || exchange.key?.toolGrants.size) exchange.body = body;
    exchange.content?.request(body);
    request = endpoint.parse(body, context);
  } else
    throw new GatewayError(
      415,
      'invalid_request_error',
      'This route takes a file. Send multipart/form-data.',
    );
  exchange.request = request;

  if (request.state?.length) exchange.pin = await findPin(exchange, request.state);
  // What the provider made could not be recorded, and so could not be reached.
  else if (request.creates) await services.records.get('probe', ['']).catch(recordsUnreachable);
  const storedObject = exchange.pin?.storedObject;
  if (storedObject && request.withStoredObject) exchange.request = request.withStoredObject(storedObject);
  return exchange.request;
}
