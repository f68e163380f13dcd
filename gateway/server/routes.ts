import type { IncomingMessage } from 'node:http';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { GatewayError, OVERLOADED, SHUTTING_DOWN } from '../base/errors.ts';
import { operationOf, sdkOf } from '../protocols/paths.ts';
import type { RequestContext } from '../protocols/protocol.ts';
import { INLINE } from '../request/capacity/sizes.ts';
import { Exchange } from '../request/exchange.ts';
import { lookUpKey } from '../request/identify/identify.ts';
import { discardRest } from '../request/read/discard-rest.ts';
import { findHandler } from './find-handler.ts';
import type { GatewayState } from './gateway-state.ts';
import { continueOnRead, MAX_HEADER_BYTES, refuseUnreadable } from './request-head.ts';

/** Above the idle time of common load balancers (Google's is 600 s), or they meet closed sockets. */
const KEEP_ALIVE_MS = 620_000;
const REQUEST_UPLOAD_MS = 300_000;

const NO_QUERY = new URLSearchParams();

const pathOf = (url: string) => url.split('?', 1)[0] ?? '';

const noRoute = ({ method, url }: FastifyRequest) =>
  new GatewayError(404, 'not_found_error', `Weir has no route ${method} ${pathOf(url).slice(0, 200)}.`);

/** On this status Codex falls back to HTTP at once. On any other it tries five times. */
const NO_WEBSOCKET = new GatewayError(
  426,
  'invalid_request_error',
  'Weir serves the Responses API over HTTP. Send a POST.',
);

/** A server with the probes, and errors in the caller's shape. */
export function createServer(
  state: GatewayState,
  takesUpgrade: (request: IncomingMessage) => boolean = () => false,
): FastifyInstance {
  const onError = (error: unknown, request: FastifyRequest, reply: FastifyReply) =>
    sendJsonError(request, reply, asGatewayError(error, state));
  const app = Fastify({
    keepAliveTimeout: KEEP_ALIVE_MS,
    requestTimeout: REQUEST_UPLOAD_MS,
    forceCloseConnections: true,
    http: {
      maxHeaderSize: MAX_HEADER_BYTES,
      // Java's client offers an upgrade with every request, and wants an ordinary answer.
      shouldUpgradeCallback: takesUpgrade,
    },
    routerOptions: { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true, maxParamLength: 600 },
    frameworkErrors: onError,
    clientErrorHandler: refuseUnreadable,
  });
  // Bodies stay unread until the caller is identified.
  continueOnRead(app.server);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));
  app.setErrorHandler(onError);
  app.setNotFoundHandler((request) => {
    throw noRoute(request);
  });

  app.get('/health', () => ({ status: 'ok' }));
  app.get('/ready', (_request, reply) => {
    const status = state.phase !== 'serving' ? 'draining' : state.config ? 'ready' : 'unconfigured';
    return reply.code(status === 'ready' ? 200 : 503).send({ status });
  });
  return app;
}

export function addInferenceRoutes(app: FastifyInstance, state: GatewayState): void {
  app.route({
    method: ['GET', 'POST', 'DELETE'],
    url: '/*',
    handler: (request, reply) => serveInference(state, request, reply, pathOf(request.url)),
  });
}

export function serveInference(
  state: GatewayState,
  request: FastifyRequest,
  reply: FastifyReply,
  path: string,
): void {
  const { method, url, headers } = request;
  const queryStart = url.indexOf('?');
  const context = { headers, query: queryStart < 0 ? NO_QUERY : new URLSearchParams(url.slice(queryStart)) };
  const handler = findHandler(state.features, method, path, context);
  if (!handler)
    throw headers.upgrade?.toLowerCase() === 'websocket' && operationOf(path) === '/responses'
      ? NO_WEBSOCKET
      : noRoute(request);
  // A form, and the rest of a large body, goes to disk.
  const bytes = headers['content-type']?.startsWith('multipart/')
    ? 0
    : Number(headers['content-length'] ?? 0);
  if (!state.overload.admits(Math.min(bytes, INLINE.bytes), () => keyIdOf(state, context))) {
    discardRest(request.raw);
    return void sendJsonError(request, reply, OVERLOADED, handler.protocol);
  }
  reply.hijack();
  const exchange = new Exchange(
    state.services,
    state.config,
    handler.protocol,
    context,
    request.raw,
    reply.raw,
  );
  if (state.phase !== 'serving') exchange.client.closeAfterReply();
  if (state.phase === 'closed' || (state.phase === 'closing' && !state.keptAlive.has(request.raw.socket)))
    exchange.client.cancel(SHUTTING_DOWN);
  state.inFlight.track(exchange, reply.raw, handler.run(exchange));
}

function keyIdOf({ config, services }: GatewayState, context: RequestContext): string | undefined {
  const key = config && lookUpKey(config, context, services.now());
  return typeof key === 'object' ? key.id : undefined;
}

function asGatewayError(error: unknown, { services }: GatewayState): GatewayError {
  if (error instanceof GatewayError) return error;
  const { statusCode = 500, message, stack } = error as Error & { statusCode?: number };
  // Without the query, which may hold a key.
  if (statusCode < 500)
    return new GatewayError(statusCode, 'invalid_request_error', message.replace(/\?\S*/, ''));
  services.log.error({ stack }, 'unexpected error');
  return new GatewayError(500, 'internal_error', 'Weir failed unexpectedly. See its log.');
}

function sendJsonError(
  { url, headers }: FastifyRequest,
  reply: FastifyReply,
  error: GatewayError,
  protocol = sdkOf(pathOf(url), headers).protocol,
): void {
  const { retryAfterMs } = error.details;
  if (retryAfterMs !== undefined) reply.header('retry-after', Math.ceil(retryAfterMs / 1000));
  // The console has a form of its own, over which a browser would put its prompt.
  if (error.type === 'admin_login_required' && headers['x-requested-with'] !== 'weir-console')
    reply.header('www-authenticate', 'Basic realm="Weir", charset="UTF-8"');
  reply
    .code(error.status)
    .headers({ ...protocol.errorHeaders?.(error) })
    .type('application/json')
    .send(protocol.errorBody(error));
}
