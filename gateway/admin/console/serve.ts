import { readFile } from 'node:fs/promises';
import type { FastifyInstance, FastifyReply } from 'fastify';

const TYPES = new Map([
  ['index.html', 'text/html; charset=utf-8'],
  ['app.js', 'text/javascript; charset=utf-8'],
  ['app.css', 'text/css; charset=utf-8'],
  ['favicon.svg', 'image/svg+xml'],
]);

const HEADERS = {
  'content-security-policy':
    "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** The files hold no data and show the login form, so they need no login. */
export function addConsole(app: FastifyInstance): void {
  async function send(reply: FastifyReply, name: string) {
    const type = TYPES.get(name);
    const content =
      type && (await readFile(new URL(`./assets/${name}`, import.meta.url)).catch(() => undefined));
    return type && content ? reply.headers(HEADERS).type(type).send(content) : reply.callNotFound();
  }
  app.get('/', (_request, reply) => send(reply, 'index.html'));
  app.get<{ Params: { name: string } }>('/console/:name', ({ params }, reply) => send(reply, params.name));
}
