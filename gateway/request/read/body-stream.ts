import { PassThrough, type Readable } from 'node:stream';
import { decoderOf } from '../../base/content-encoding.ts';
import { badRequest, GatewayError, OVERLOADED } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import type { Exchange } from '../exchange.ts';

/** Brotli and Zstandard keep as much as they have written, up to a window of 16 MB. */
const DECODER_BYTES = { least: 512 * 1024, window: 16 * 2 ** 20 };

interface BodyStream {
  stream: Readable;
  discard(): void;
}

/** The body as the client meant it. Size limits apply to this, so to what a compressed body expands to. */
export function bodyStream(exchange: Exchange, fail: (error: GatewayError) => void): BodyStream {
  const { stream, discard } = decoded(exchange, fail);
  const { kilobytes, per: perMs } = exchange.services.settings.requests.minBodyRate;
  let bytes = 0;
  // It starts in the next tick, when the caller has added its own listeners.
  stream.on('data', ({ length }: Buffer) => {
    bytes += length;
  });
  const timer = setInterval(() => {
    // A pause is of our own making.
    if (bytes < kilobytes * 1024 && !stream.isPaused()) {
      const message = `The request body came slower than ${kilobytes} kB in ${perMs / 1000} s. Send it again.`;
      exchange.client.closeAfterReply();
      fail(new GatewayError(408, 'request_timeout', message));
    }
    bytes = 0;
  }, perMs);
  stream.on('end', () => clearInterval(timer));
  return {
    stream,
    discard() {
      clearInterval(timer);
      discard();
    },
  };
}

function decoded(exchange: Exchange, fail: (error: GatewayError) => void): BodyStream {
  const { incoming, claim } = exchange;
  const encoding = header(incoming.headers, 'content-encoding');
  const decoder = decoderOf(encoding);
  if (decoder === null)
    throw new GatewayError(
      415,
      'invalid_request_error',
      `Content-Encoding: Weir reads gzip, deflate, br and zstd, but not "${encoding?.slice(0, 50)}".`,
    );
  // The rest is thrown away, so that a client which is still sending gets to read the answer.
  if (!decoder) return { stream: incoming, discard: () => incoming.resume() };

  exchange.keepForBody(DECODER_BYTES.least);
  const stream = new PassThrough();
  let windowBytes = 0;
  stream.on('data', ({ length }: Buffer) => {
    const more = Math.min(length, DECODER_BYTES.window - windowBytes);
    if (more > 0 && !claim.take('memory', more)) return fail(OVERLOADED);
    windowBytes += more;
  });
  stream.once('close', () => claim.release('memory', windowBytes));
  let decoding: Readable | undefined;
  const endEmpty = () => stream.end();
  const start = (first: Buffer) => {
    const transform = decoder(first).on('error', ({ message }) =>
      fail(badRequest(`The request body is not valid ${encoding}: ${message}.`)),
    );
    decoding = transform;
    transform.write(first);
    incoming.off('end', endEmpty).pipe(transform).pipe(stream);
  };
  incoming.once('data', start).once('end', endEmpty);
  return {
    stream,
    discard() {
      incoming.off('data', start).unpipe().resume();
      decoding?.destroy();
      stream.destroy();
    },
  };
}
