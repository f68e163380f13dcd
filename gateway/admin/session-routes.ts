import { text } from 'node:stream/consumers';
import type { FastifyInstance } from 'fastify';
import { badRequest } from '../base/errors.ts';
import { asObject, parseJson } from '../base/json-text.ts';
import { REPLICA } from '../observe/entry-fields.ts';
import type { GatewayState } from '../server/gateway-state.ts';
import type { AdminGuard } from './admin-guard.ts';
import type { SessionView } from './api-shapes.ts';

const MAX_LOGIN_BYTES = 4096;

/** The console's login. */
export function addSessionRoutes(
  app: FastifyInstance,
  { services, observability }: GatewayState,
  guard: AdminGuard,
): void {
  const view = (): SessionView => ({
    login_required: guard.loginRequired,
    version: services.version,
    replica: REPLICA,
    log_store: observability.logSink.requestLog?.database.dialect ?? 'off',
  });

  app.get('/api/session', async ({ raw }) => {
    await guard.check(raw);
    return view();
  });
  app.post('/api/session', async ({ raw }, reply) => {
    guard.checkPlace(raw);
    const small = Number(raw.headers['content-length']) <= MAX_LOGIN_BYTES;
    const { username, password } = asObject(small && parseJson(await text(raw)));
    if (typeof username !== 'string' || typeof password !== 'string')
      throw badRequest('Send "username" and "password" in JSON.');
    const cookies = await guard.logIn(raw, { username, password });
    if (cookies.length > 0) reply.header('set-cookie', cookies);
    return view();
  });
  app.delete('/api/session', ({ raw }, reply) => {
    guard.checkPlace(raw);
    return reply.header('set-cookie', guard.logOut(raw)).code(204).send();
  });
}
