import { userName } from '../../../crds/user-name.ts';
import { GatewayError } from '../../base/errors.ts';
import type { Endpoint, FormEndpoint, InferenceRequest } from '../../protocols/protocol.ts';
import type { Exchange } from '../exchange.ts';
import { checkRoom } from '../settle/check-room.ts';
import { findPin } from './find-pin.ts';
import { passBody } from './pass-body.ts';
import { readBody } from './read-body.ts';
import { readForm } from './read-form.ts';

/** Reads the body, and looks up what it names. */
export async function readRequest(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
): Promise<InferenceRequest> {
  const { incoming, client, context, services, spools } = exchange;
  const settings = services.settings.requests;
  let request: InferenceRequest;
  if ('parseForm' in endpoint && /^multipart\/form-data/i.test(incoming.headers['content-type'] ?? '')) {
    await passBody(exchange, undefined);
    exchange.receivedBytes = Number(incoming.headers['content-length'] ?? 0);
    request = await endpoint.parseForm(await readForm(incoming, client, spools, settings), context);
  } else if (endpoint.parse) {
    const body = await passBody(exchange, await readBody(exchange, settings.maxBodyMegabytes));
    if (exchange.hooks.some(({ needsBody }) => needsBody)) exchange.body = body;
    request = endpoint.parse(body, context);
  } else
    throw new GatewayError(
      415,
      'invalid_request_error',
      'This route takes a file. Send multipart/form-data.',
    );
  exchange.request = request;
  if (request.user) exchange.user ??= userName(request.user);

  if (request.state?.length) exchange.pin = await findPin(exchange, request.state);
  const storedObject = exchange.pin?.storedObject;
  if (storedObject && request.withStoredObject) exchange.request = request.withStoredObject(storedObject);
  const { creates } = exchange.request;
  if (creates) await checkRoom(services, exchange.key?.id ?? '', creates);
  return exchange.request;
}
