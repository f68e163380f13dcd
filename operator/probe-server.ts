import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';

/** Serves `/health`, `/ready` and `/metrics`, and gives its port. */
export async function serveProbes(host: string, port: number, registry: Registry, isReady: () => boolean) {
  const server = createServer(async ({ url = '' }, response) => {
    const send = (code: number, status: string) =>
      response.writeHead(code, { 'content-type': 'application/json' }).end(JSON.stringify({ status }));
    switch (url.split('?', 1)[0]) {
      case '/health':
        return send(200, 'ok');
      case '/ready':
        return isReady() ? send(200, 'ready') : send(503, 'starting');
      case '/metrics':
        return response
          .writeHead(200, { 'content-type': registry.contentType })
          .end(await registry.metrics());
      default:
        return send(404, 'not found');
    }
  });
  await once(server.listen(port, host), 'listening');
  return (server.address() as AddressInfo).port;
}
