import { WebSocket } from 'ws';
import { onCleanup } from './sandbox.ts';

/** Gives the frames so far, or the status with which the gateway refused. */
export function watch(gateway, headers = {}) {
  const socket = new WebSocket(`${gateway.adminUrl.replace('http', 'ws')}/ws`, { headers });
  const frames = [];
  onCleanup(() => socket.terminate());
  socket.on('message', (data) => frames.push(JSON.parse(data)));
  return new Promise((resolve, reject) => {
    socket.on('open', () => resolve({ frames, socket })).on('error', reject);
    socket.on('unexpected-response', (_request, response) => resolve({ status: response.statusCode }));
  });
}
