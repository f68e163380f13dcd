import type { IncomingHttpHeaders } from 'node:http';
import { badReply, type GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import type { Call } from '../protocols/protocol.ts';
import { readError } from '../protocols/provider-errors.ts';
import type { UpstreamRequest } from './transport.ts';
import { connectionError, providerError, timeoutError } from './upstream-error.ts';
import { type Callee, type CallServices, logIn, upstreamRequest } from './upstream-request.ts';

const MAX_ANSWER_BYTES = 128 * 1024 * 1024;
const MAX_REDIRECTS = 3;

/** A call whose answer is for Weir. With `onData`, a good answer goes there piece by piece. Throws any other. */
export type AskProvider = (
  call: Call,
  onData?: (chunk: Buffer) => void,
) => Promise<{ type: string; body: Buffer }>;

interface AskOptions extends Callee {
  signal: AbortSignal;
}

interface ProviderReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export function providerAsker(services: CallServices, options: AskOptions): AskProvider {
  const { signal } = options;
  return async (call, onData) => {
    signal.throwIfAborted();
    const request = upstreamRequest(options, call, call.body);
    const whenCancelled = (listener: (reason: GatewayError) => void) =>
      signal.addEventListener('abort', () => listener(signal.reason));
    const secrets = call.anonymous ? [] : await logIn(services, options, [request], whenCancelled);
    if (!Array.isArray(secrets)) throw secrets;
    for (let redirects = 0; ; redirects++) {
      const { status, headers, body } = await send(services, options, request, onData);
      if (status < 300) return { type: header(headers, 'content-type') ?? '', body };
      if (status >= 400)
        throw providerError(readError(Math.min(status, 599), body.toString()), {
          secrets,
          upstreamHeaders: headers,
        });
      // The Hub redirects a renamed model. The key never follows to another host.
      const next = URL.parse(header(headers, 'location') ?? '', request.origin + request.path);
      if (request.method !== 'GET' || next?.origin !== request.origin || redirects === MAX_REDIRECTS)
        throw badReply(`redirects (${status}), so its address may be wrong`);
      request.path = next.pathname + next.search;
    }
  };
}

function send(
  { http }: CallServices,
  { provider, signal }: AskOptions,
  request: UpstreamRequest,
  onData: ((chunk: Buffer) => void) | undefined,
): Promise<ProviderReply> {
  signal.throwIfAborted();
  const { promise, resolve, reject } = Promise.withResolvers<ProviderReply>();
  const chunks: Buffer[] = [];
  const head = { status: 0, headers: {} };
  let size = 0;
  const giveUp = (reason: unknown) => {
    call.abort();
    reject(reason);
  };
  const cancel = () => giveUp(signal.reason);
  const timer = setTimeout(() => giveUp(timeoutError(provider)), provider.entry.timeoutMs);
  const call = http(request, {
    onStart: (status, headers) => Object.assign(head, { status, headers }),
    onData(chunk) {
      try {
        if (onData && head.status < 300) return onData(chunk);
        chunks.push(chunk);
        size += chunk.length;
        if (size > MAX_ANSWER_BYTES) throw badReply('sent a reply that is too large');
      } catch (error) {
        giveUp(error);
      }
    },
    onEnd: () => resolve({ ...head, body: Buffer.concat(chunks) }),
    onError: (cause) => reject(connectionError(provider, head.status, cause)),
  });
  signal.addEventListener('abort', cancel);
  return promise.finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', cancel);
  });
}
