import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import type { adminGuard } from './admin/admin-guard.ts';
import { budgetReport } from './admin/budget-report.ts';
import type { Config } from './config/config.ts';
import { GatewayError, NOT_CONFIGURED, SHUTTING_DOWN } from './errors.ts';
import { Exchange } from './exchange.ts';
import { handleInference } from './handle-inference.ts';
import { identify } from './identify/identify.ts';
import type { InFlight } from './in-flight.ts';
import { openAiChat } from './protocols/openai-chat/protocol.ts';
import { listModels } from './route/list-models.ts';
import type { Services } from './services.ts';

/** What the routes need to know of the running gateway. */
export interface GatewayState {
  services: Services;
  inFlight: InFlight;
  config: Config | undefined;
  /** `draining` still takes requests, while load balancers catch up. `closing` takes none. */
  phase: 'serving' | 'draining' | 'closing';
}

/** Above the idle time of common load balancers (Google's is 600 s), or they meet closed sockets. */
const KEEP_ALIVE_MS = 620_000;
const REQUEST_UPLOAD_MS = 300_000;

/** A server with the probes, and errors in OpenAI's shape. */
export function createServer(state: GatewayState): FastifyInstance {
  const app = Fastify({
    keepAliveTimeout: KEEP_ALIVE_MS,
    requestTimeout: REQUEST_UPLOAD_MS,
    forceCloseConnections: true,
    routerOptions: { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true },
    frameworkErrors: (error, _request, reply) => sendJsonError(reply, asGatewayError(error, state)),
  });
  // Bodies stay unread until the caller is identified.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));
  app.setErrorHandler((error, _request, reply) => sendJsonError(reply, asGatewayError(error, state)));
  app.setNotFoundHandler(({ method, url }) => {
    throw new GatewayError(
      404,
      'not_found_error',
      `Weir has no route ${method} ${url.split('?')[0]?.slice(0, 200)}.`,
    );
  });

  app.get('/health', () => ({ status: 'ok' }));
  app.get('/ready', (_request, reply) => {
    const status = state.phase !== 'serving' ? 'draining' : state.config ? 'ready' : 'unconfigured';
    return reply.code(status === 'ready' ? 200 : 503).send({ status });
  });
  return app;
}

export function addInferenceRoutes(app: FastifyInstance, state: GatewayState): void {
  const { services, inFlight } = state;

  app.post('/v1/chat/completions', (request, reply) => {
    if (state.phase === 'closing') {
      reply.header('connection', 'close');
      throw SHUTTING_DOWN;
    }
    reply.hijack();
    const exchange = new Exchange(services, state.config, openAiChat, request.raw, reply.raw);
    if (state.phase === 'draining') exchange.client.closeAfterReply();
    inFlight.track(exchange.client, reply.raw, handleInference(exchange));
  });

  app.get<{ Querystring: { provider?: string } }>('/v1/models', ({ headers, query }) => {
    const key = identify(
      configOf(state),
      headers,
      services.settings.requests.requiredHeaders,
      services.now(),
    );
    const data = listModels(key, query.provider || undefined).map(({ provider, model }) => ({
      id: `${provider}/${model}`,
      object: 'model',
      created: 0,
      owned_by: provider,
    }));
    return { object: 'list', data };
  });
}

export function addAdminRoutes(
  app: FastifyInstance,
  state: GatewayState,
  guard: ReturnType<typeof adminGuard>,
): void {
  app.get('/api/budgets', ({ headers }) => {
    guard(headers);
    return budgetReport(configOf(state).snapshot.config, state.services.ledger);
  });
}

function configOf({ config }: GatewayState): Config {
  if (!config) throw NOT_CONFIGURED;
  return config;
}

function asGatewayError(error: unknown, { services }: GatewayState): GatewayError {
  if (error instanceof GatewayError) return error;
  const { statusCode = 500, message, stack } = error as Error & { statusCode?: number };
  if (statusCode < 500) return new GatewayError(statusCode, 'invalid_request_error', message);
  services.log.error({ stack }, 'unexpected error');
  return new GatewayError(500, 'internal_error', 'Weir failed unexpectedly. See its log.');
}

function sendJsonError(reply: FastifyReply, error: GatewayError): void {
  const { retryAfterMs } = error.details;
  if (retryAfterMs !== undefined) reply.header('retry-after', Math.ceil(retryAfterMs / 1000));
  if (error.type === 'admin_login_required')
    reply.header('www-authenticate', 'Basic realm="Weir", charset="UTF-8"');
  reply.code(error.status).type('application/json').send(openAiChat.errorBody(error));
}
