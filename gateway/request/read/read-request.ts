import { userName } from '../../../crds/user-name.ts';
import { GatewayError } from '../../base/errors.ts';
import { Spool } from '../../base/uploads/spool.ts';
import type { Endpoint, FormEndpoint, InferenceRequest } from '../../protocols/protocol.ts';
import { INLINE } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { checkRoom } from '../settle/check-room.ts';
import { findPin } from './find-pin.ts';
import { parseBody, parseForm } from './parse-body.ts';
import { passBody } from './pass-body.ts';
import { collectBody, inMemory } from './read-body.ts';
import { readForm } from './read-form.ts';

/** A feature gets the bytes, and a plugin their text. */
const FEATURE_COPIES = 3;

/** Reads the body, and looks up what it names. */
export async function readRequest(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
): Promise<InferenceRequest> {
  const { incoming, services, hooks } = exchange;
  const settings = services.settings.requests;
  let request: InferenceRequest;
  if ('parseForm' in endpoint && /^multipart\/form-data/i.test(incoming.headers['content-type'] ?? '')) {
    await passBody(exchange, undefined);
    exchange.receivedBytes = Number(incoming.headers['content-length'] ?? 0);
    request = await parseForm(exchange, endpoint, await readForm(exchange));
  } else if (endpoint.parse) {
    let body = await collectBody(exchange, settings.maxBodyMegabytes);
    if (hooks.some(({ onBody, needsBody }) => onBody || needsBody))
      body = await inMemory(exchange, body, FEATURE_COPIES);
    if (body instanceof Spool) exchange.observer.onBody(await body.read(0, INLINE.bytes));
    else {
      body = await passBody(exchange, body);
      if (hooks.some(({ needsBody }) => needsBody)) exchange.body = body;
    }
    request = await parseBody(exchange, endpoint, body);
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
  const complete = request.offloaded?.withStoredObject ?? request.withStoredObject;
  if (storedObject && complete) exchange.request = await complete(storedObject);
  const { creates } = exchange.request;
  if (creates) await checkRoom(services, exchange.key?.id ?? '', creates);
  return exchange.request;
}
