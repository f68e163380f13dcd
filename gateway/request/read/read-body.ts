import { GatewayError } from '../../base/errors.ts';
import { countMarks } from '../../base/json-marks.ts';
import { MEGABYTE } from '../../base/memory.ts';
import { Spool } from '../../base/uploads/spool.ts';
import { type Collected, Collector } from '../capacity/collector.ts';
import { BODY_COPIES, BYTES_PER_MARK } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { bodyStream } from './body-stream.ts';

/** Weir's own routes parse on the main thread, which this keeps for a tenth of a second at most. */
const LOCAL = { megabytes: 8, marks: 200_000 };

/** What it reads counts against the gateway's capacity until `exchange.releaseBody()`. */
export async function collectBody(exchange: Exchange, maxMegabytes: number): Promise<Collected> {
  const maxBytes = maxMegabytes * MEGABYTE;
  const tooLarge = () =>
    new GatewayError(413, 'request_too_large', `The request body is over the limit of ${maxMegabytes} MB.`);
  if (Number(exchange.incoming.headers['content-length']) > maxBytes) throw tooLarge();

  // The listeners keep this promise as long as the connection, so it must not give the body.
  const filled = await new Promise<Collector>((resolve, reject) => {
    const collect = (chunk: Buffer) => {
      exchange.receivedBytes += chunk.length;
      if (exchange.receivedBytes > maxBytes) stop(tooLarge());
      else collector.push(chunk);
    };
    const finish = () => resolve(collector);
    const stop = (error: unknown) => {
      stream.off('data', collect).off('end', finish);
      discard();
      reject(error);
    };
    const { stream, discard } = bodyStream(exchange, stop);
    const collector = new Collector(exchange, 'request', stream, stop);
    exchange.onBodyRelease.push(() => collector.release());
    stream.on('data', collect).on('end', finish);
    exchange.client.whenCancelled(stop);
  });
  return filled.end();
}

/** Counts `copies` of a body that was on disk. */
export async function inMemory(exchange: Exchange, body: Collected, copies: number): Promise<Buffer> {
  if (!(body instanceof Spool)) return body;
  exchange.keepForBody(body.length * copies);
  return body.read(0, body.length);
}

/** The JSON body of a route that Weir answers by itself. */
export async function readBody(exchange: Exchange, maxMegabytes: number): Promise<Buffer> {
  const collected = await collectBody(exchange, Math.min(maxMegabytes, LOCAL.megabytes));
  const body = await inMemory(exchange, collected, BODY_COPIES);
  await exchange.takeTurn(body.length);
  const marks = countMarks(body, LOCAL.marks);
  if (marks > LOCAL.marks)
    throw new GatewayError(
      413,
      'request_too_large',
      `The request body has more than ${LOCAL.marks} values and fields.`,
    );
  exchange.keepForBody(marks * BYTES_PER_MARK);
  return body;
}
