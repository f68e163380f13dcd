import { CLIENT_GONE, GatewayError } from '../../base/errors.ts';
import { stoppingStatus } from '../../protocols/agents.ts';
import type { Exchange } from '../exchange.ts';
import { replyFields } from './extra-fields.ts';
import { LocalReply } from './local-reply.ts';
import { replyHeaders } from './reply-headers.ts';

/** Answers with an error in the client's own format: a status if that is still possible, else a last event. */
export function sendError(exchange: Exchange, thrown: unknown): void {
  const { client, protocol, services } = exchange;
  if (thrown instanceof LocalReply) return void sendLocalReply(exchange, thrown);
  if (!(thrown instanceof GatewayError)) {
    services.log.error({ requestId: exchange.id, stack: (thrown as Error).stack }, 'unexpected error');
  }
  const error =
    thrown instanceof GatewayError
      ? thrown
      : new GatewayError(
          500,
          'internal_error',
          `Weir failed unexpectedly. Its log has request ${exchange.id}.`,
        );
  exchange.error = error;
  if (client.cancelled === CLIENT_GONE) return;
  // A broken connection is the only sign that the bytes are not whole.
  if (client.sendsBytes) return void client.destroy();

  const attempt = exchange.attempts.findLast((candidate) => candidate.error === error);
  const extraFields = replyFields(exchange, attempt);
  if (client.streaming) {
    client.endStream(protocol.errorEvent(error, extraFields), true);
    return;
  }
  const headers = { ...replyHeaders(exchange, attempt), ...protocol.errorHeaders?.(error) };
  const retryAfterMs =
    error.details.retryAfterMs ?? (error.status === 429 && !error.details.lasting ? 1000 : undefined);
  const stopping = stoppingStatus(error, exchange.context.headers);
  if (stopping) {
    for (const name of ['retry-after', 'retry-after-ms']) delete headers[name];
    if (retryAfterMs !== undefined)
      headers['x-weir-resets-at'] = new Date(services.now() + retryAfterMs).toISOString();
    // Codex prints the body as it is.
    client.send(stopping, headers, JSON.stringify({ error: { message: error.message, type: error.type } }));
    return;
  }
  if (retryAfterMs !== undefined)
    headers['retry-after'] ??= String(Math.max(1, Math.ceil(retryAfterMs / 1000)));
  client.send(error.status, headers, protocol.errorBody(error, extraFields));
}

export function sendLocalReply(exchange: Exchange, { status, headers, body }: LocalReply): void {
  const { client } = exchange;
  // A keep-alive has already begun the stream.
  if (client.streaming) client.endStream(body, true);
  else
    client.send(status, { ...replyHeaders(exchange, undefined), ...headers }, body, headers['content-type']);
}
