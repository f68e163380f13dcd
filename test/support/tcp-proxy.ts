import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onCleanup } from './sandbox.ts';

/** Sits in front of a loopback server, to lose replies or go silent as a network can. */
export async function startProxy(targetPort) {
  const pairs = new Set();
  const proxy = {
    port: 0,
    /** Asked about each piece from the server. True drops it and cuts the connection. */
    dropReply: () => false,
    /** Open connections stay open but carry nothing more. New ones work. */
    silence() {
      for (const pair of pairs) pair.silent = true;
    },
    cut() {
      for (const { close } of pairs) close();
    },
    refusing: false,
  };
  const server = createServer((client) => {
    if (proxy.refusing) return client.destroy();
    const upstream = connect(targetPort, '127.0.0.1');
    const close = () => {
      client.destroy();
      upstream.destroy();
      pairs.delete(pair);
    };
    const pair = { silent: false, close };
    pairs.add(pair);
    client.on('data', (bytes) => pair.silent || upstream.write(bytes));
    upstream.on('data', (bytes) => (proxy.dropReply(bytes) ? close() : pair.silent || client.write(bytes)));
    client.on('close', close).on('error', close);
    upstream.on('close', () => pair.silent || close()).on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = server.address().port;
  onCleanup(() => {
    proxy.cut();
    server.close();
  });
  return proxy;
}
