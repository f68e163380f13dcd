import type { IncomingHttpHeaders } from 'node:http';
import { header } from '../../base/headers.ts';
import type { ByteRelay, Reply } from '../protocol.ts';
import { NO_USAGE } from '../usage.ts';

const BYTES = 'application/octet-stream';

const outputOf = (characters: number) => ({ usage: { ...NO_USAGE, characters }, uncountedTokens: 0 });

/** Without a length, so that its end waits for the charge. */
export const speechRelay = (headers: IncomingHttpHeaders, characters: number): ByteRelay => ({
  ...outputOf(characters),
  headers: { 'content-type': header(headers, 'content-type') ?? BYTES },
});

export const audioReply = (audio: Buffer, type: string | undefined, characters: number): Reply => ({
  ...outputOf(characters),
  type: type || BYTES,
  render: () => audio,
});
