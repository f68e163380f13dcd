import { GatewayError, OVERLOADED } from '../../base/errors.ts';
import type { Exchange } from '../exchange.ts';
import { bodyStream } from './body-stream.ts';

/** Each Buffer costs far more than a byte, and a chunked body may come a byte at a time. */
const CHUNKS_PER_JOIN = 4096;

/** What it reads counts against the gateway's memory until `exchange.releaseBody()`. */
export function readBody(exchange: Exchange, maxMegabytes: number): Promise<Buffer> {
  const { incoming, client, services } = exchange;
  const maxBytes = maxMegabytes * 1024 * 1024;
  const tooLarge = () =>
    new GatewayError(413, 'request_too_large', `The request body is over the limit of ${maxMegabytes} MB.`);
  if (Number(incoming.headers['content-length']) > maxBytes) throw tooLarge();

  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let joined = 0;
    const collect = (chunk: Buffer) => {
      exchange.receivedBytes += chunk.length;
      if (exchange.receivedBytes > maxBytes) return stop(tooLarge());
      if (!services.bodyMemory.take(chunk.length, exchange.bufferedBytes)) return stop(OVERLOADED);
      exchange.bufferedBytes += chunk.length;
      chunks.push(chunk);
      if (chunks.length - joined === CHUNKS_PER_JOIN)
        joined = chunks.push(Buffer.concat(chunks.splice(joined)));
    };
    const finish = () =>
      resolve(chunks.length === 1 ? (chunks.pop() as Buffer) : Buffer.concat(chunks.splice(0)));
    const stop = (error: GatewayError) => {
      stream.off('data', collect).off('end', finish);
      discard();
      chunks.length = 0;
      reject(error);
    };
    const { stream, discard } = bodyStream(incoming, stop);
    stream.on('data', collect).on('end', finish);
    client.whenCancelled(stop);
  });
}
