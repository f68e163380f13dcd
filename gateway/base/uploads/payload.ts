/** A body that need not be in memory, and can be sent more than once. */
export interface Payload {
  type: string;
  length: number;
  chunks(): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export interface FilePayload extends Payload {
  filename: string;
}

export const isPayload = (body: string | Buffer | Payload): body is Payload =>
  typeof body !== 'string' && 'chunks' in body;

export const bytesPayload = (bytes: Buffer, type: string): Payload => ({
  type,
  length: bytes.length,
  chunks: () => [bytes],
});

/** Only for one whose length has been checked. */
export async function bytesOf(payload: Payload): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of payload.chunks()) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export const dataUrlOf = async (payload: Payload): Promise<string> =>
  `data:${payload.type};base64,${(await bytesOf(payload)).toString('base64')}`;

export function readDataUrl(url: string): { type: string; bytes: Buffer } | undefined {
  const head = /^data:([-\w.+/]*)(?:;[-\w.=]+)*;base64,/.exec(url.slice(0, 200));
  return head ? { type: head[1] ?? '', bytes: Buffer.from(url.slice(head[0].length), 'base64') } : undefined;
}
