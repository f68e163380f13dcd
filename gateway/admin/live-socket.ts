import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import { WebSocketServer } from 'ws';
import type { GatewayError } from '../base/errors.ts';
import type { LiveFeed } from '../observe/request-log/live-feed.ts';
import type { AdminGuard } from './admin-guard.ts';

const PING_MS = 30_000;
/** A watcher that is further behind than this misses frames. */
const MAX_UNSENT_BYTES = 1024 * 1024;

export const isLiveUpgrade = ({ url = '' }: IncomingMessage): boolean => /^\/ws\/?(\?|$)/.test(url);

/** Serves `/ws`. The handshake ends only once the feed is on, so nothing after it is missed. */
export function addLiveSocket(server: Server, feed: LiveFeed, guard: AdminGuard): { close(): void } {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 1024 });
  server.on('upgrade', async (request, socket, head) => {
    socket.on('error', () => socket.destroy());
    try {
      await guard.check(request);
    } catch (error) {
      const { status, type, message, details } = error as GatewayError;
      const body = JSON.stringify({ error: { type, message } });
      const lines = [
        `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
        'connection: close',
        'content-type: application/json',
        `content-length: ${body.length}`,
      ];
      if (details?.retryAfterMs) lines.push(`retry-after: ${Math.ceil(details.retryAfterMs / 1000)}`);
      socket.end(`${lines.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy());
      return;
    }
    // It may have closed while its login waited.
    if (socket.destroyed) return;
    let send: ((frames: string[]) => void) | undefined;
    const watcher = (frames: string[]) => send?.(frames);
    socket.once('close', () => feed.unwatch(watcher));
    await feed.watch(watcher);
    sockets.handleUpgrade(request, socket, head, (client) => {
      let [skipped, alive] = [0, true];
      send = (frames) => {
        if (client.bufferedAmount > MAX_UNSENT_BYTES) {
          skipped += frames.length;
          return;
        }
        if (skipped > 0) client.send(JSON.stringify({ type: 'skipped', count: skipped }));
        skipped = 0;
        for (const frame of frames) client.send(frame);
      };
      const ping = setInterval(() => {
        if (!alive || !guard.isStillAdmin(request)) return client.terminate();
        alive = false;
        client.ping();
      }, PING_MS);
      client.on('pong', () => {
        alive = true;
      });
      client.on('error', () => client.terminate()).once('close', () => clearInterval(ping));
    });
  });
  return {
    close() {
      for (const client of sockets.clients) client.terminate();
      sockets.close();
    },
  };
}
