import type { IncomingMessage } from 'node:http';
import { GatewayError } from '../errors.ts';
import type { ClientConnection } from '../relay/client-connection.ts';

export function readBody(
  incoming: IncomingMessage,
  client: ClientConnection,
  maxMegabytes: number,
): Promise<Buffer> {
  const maxBytes = maxMegabytes * 1024 * 1024;
  const tooLarge = () =>
    new GatewayError(413, 'request_too_large', `The request body is over the limit of ${maxMegabytes} MB.`);
  if (Number(incoming.headers['content-length']) > maxBytes) throw tooLarge();

  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const collect = (chunk: Buffer) => {
      size += chunk.length;
      if (size <= maxBytes) chunks.push(chunk);
      else stop(tooLarge());
    };
    const finish = () =>
      resolve(chunks.length === 1 ? (chunks.pop() as Buffer) : Buffer.concat(chunks.splice(0)));
    const stop = (error: GatewayError) => {
      incoming.off('data', collect).off('end', finish);
      reject(error);
    };
    incoming.on('data', collect).on('end', finish);
    client.whenCancelled(stop);
  });
}
