import { GatewayError } from '../../base/errors.ts';
import type { Payload } from '../../base/uploads/payload.ts';

const MAX_BODY_BYTES = 2 * 1024 * 1024;

export function checkSize(bytes: number): void {
  if (bytes <= MAX_BODY_BYTES) return;
  const message = `Hugging Face takes at most 2 MB in a request, and this one would have ${bytes} bytes.`;
  throw new GatewayError(413, 'request_too_large', message);
}

/** For files that will go in JSON, as base64. */
export const checkInlined = (files: readonly Payload[], copies = 1): void =>
  checkSize(copies * files.reduce((sum, { length }) => sum + Math.ceil(length / 3) * 4, 0));

export function capped<T extends string | Buffer | Payload>(body: T): T {
  checkSize(typeof body === 'string' ? Buffer.byteLength(body) : body.length);
  return body;
}
