import type { IncomingMessage } from 'node:http';
import { PassThrough, type Readable } from 'node:stream';
import { decoderOf } from '../../base/content-encoding.ts';
import { badRequest, GatewayError } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';

/** The body as the client meant it. Size limits apply to this, so to what a compressed body expands to. */
export function bodyStream(
  incoming: IncomingMessage,
  fail: (error: GatewayError) => void,
): { stream: Readable; discard(): void } {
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

  const stream = new PassThrough();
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
    },
  };
}
