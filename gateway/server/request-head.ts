import type { EventEmitter } from 'node:events';
import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { badRequest, GatewayError } from '../base/errors.ts';
import { openAiProtocol } from '../protocols/openai/errors.ts';

/** What a caller can send before it is identified: a request's head, and no more. */

/** With the URL. Node's 16 kB is too few behind proxies that add tokens and cookies. */
export const MAX_HEADER_BYTES = 64 * 1024;

export const HEADERS_TOO_LARGE = new GatewayError(
  431,
  'request_too_large',
  `The URL and headers are over the limit of ${MAX_HEADER_BYTES / 1024} kB.`,
);

/** Node would answer `Expect: 100-continue` at once. This asks for the body only when something reads it. */
export function continueOnRead(server: EventEmitter): void {
  server.on('checkContinue', (request: EventEmitter, response: { writeContinue(): void }) => {
    const onListener = (event: string) => {
      if (event !== 'data' && event !== 'readable') return;
      request.off('newListener', onListener);
      response.writeContinue();
    };
    request.on('newListener', onListener);
    server.emit('request', request, response);
  });
}

function errorOf(code: string | undefined): GatewayError {
  if (code === 'HPE_HEADER_OVERFLOW') return HEADERS_TOO_LARGE;
  return code === 'ERR_HTTP_REQUEST_TIMEOUT'
    ? new GatewayError(408, 'request_timeout', 'The request took too long to arrive.')
    : badRequest('The request is not valid HTTP.');
}

/** Its path is not known, so it gets OpenAI's shape, whose `error.message` most SDKs read. */
export function refuseUnreadable({ code }: { code?: string }, socket: Duplex): void {
  const error = errorOf(code);
  const body = openAiProtocol.errorBody(error);
  const head = [
    `HTTP/1.1 ${error.status} ${STATUS_CODES[error.status]}`,
    'connection: close',
    'content-type: application/json',
    `content-length: ${body.length}`,
  ];
  // As Node does: a reply that has begun must not have another written into it.
  const replying = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage?.headersSent;
  if (socket.writable && !replying) socket.write(`${head.join('\r\n')}\r\n\r\n${body}`);
  socket.destroy();
}
