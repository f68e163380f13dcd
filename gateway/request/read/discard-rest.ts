import type { IncomingMessage } from 'node:http';

/**
 * Throws the body away as it arrives. Where the client has asked for it, Node would close the connection after
 * the reply, and a client that is still sending would see a reset instead of the refusal.
 */
export function discardRest(incoming: IncomingMessage): void {
  if (incoming.complete) return;
  incoming.resume();
  if (incoming.httpVersionMajor > 1) return;
  const { socket } = incoming;
  const close = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    if (incoming.complete) close();
    else {
      socket.end();
      incoming.once('end', close);
    }
  };
}
