import type { Form } from '../../base/uploads/form.ts';
import { Spool } from '../../base/uploads/spool.ts';
import type { Endpoint, FormEndpoint, InferenceRequest, Origin } from '../../protocols/protocol.ts';
import type { Collected } from '../capacity/collector.ts';
import { BYTES_PER_MARK, INLINE, marksIn } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { formTextLength, spooled } from '../offload/offloaded-body.ts';
import { offloadRequest } from '../offload/offloaded-request.ts';

/** Each parses here if that is quick, and otherwise in a worker thread. */

export async function parseBody(
  exchange: Exchange,
  endpoint: Endpoint | FormEndpoint,
  body: Collected,
): Promise<InferenceRequest> {
  if (body instanceof Spool) return offloadRequest(exchange, { endpoint, body });
  const turn = exchange.takeTurn(body.length);
  if (turn) await turn;
  const marks = body.length > exchange.inlineBytes ? Number.POSITIVE_INFINITY : marksIn(body);
  if (marks > INLINE.marks)
    return offloadRequest(exchange, { endpoint, body: await spooled(exchange, body) });
  if (marks > 0) exchange.keepForBody(marks * BYTES_PER_MARK);
  return withOrigin((endpoint as Endpoint).parse(body, exchange.context), { endpoint, body });
}

export async function parseForm(
  exchange: Exchange,
  endpoint: FormEndpoint,
  form: Form,
): Promise<InferenceRequest> {
  const [origin, bytesRead] = [{ endpoint, body: form }, endpoint.bytesRead?.(form) ?? 0];
  if (formTextLength(form) + bytesRead > Math.min(INLINE.formBytes, exchange.inlineBytes))
    return offloadRequest(exchange, origin);
  await exchange.takeTurn(INLINE.formBytes);
  return withOrigin(await endpoint.parseForm(form, exchange.context), origin);
}

function withOrigin(request: InferenceRequest, origin: Origin): InferenceRequest {
  request.origin = origin;
  return request;
}
